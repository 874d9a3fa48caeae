"""What every filter of a ground vehicle's pose should obey, seen from outside."""

from trailbed.tools.testing.laws import (
    accuracy,
    bias,
    process_noise,
    robustness,
    soundness,
    symmetry,
)

LAWS = {
    law.name: law
    for law in (
        soundness.valid_poses,
        soundness.valid_covariance,
        soundness.updates_inform,
        soundness.sample_rate,
        process_noise.process_noise,
        accuracy.converges,
        accuracy.turning_round,
        accuracy.standing_still,
        accuracy.honest_covariance,
        bias.imu_bias,
        bias.bias_stability,
        symmetry.repeatable,
        symmetry.clock_shift,
        symmetry.world_frame,
        symmetry.place_on_earth,
        symmetry.heading_wrap,
        symmetry.imu_mounting,
        robustness.late_data,
        robustness.gated_outlier,
        robustness.odd_variances,
    )
}
