"""Online calibration of the IMU's extrinsic rotation, and the accuracy that extrinsics allow.

The graph's poses are of the IMU frame: at the IMU's position, with the body's axes as the IMU's
calibration has them. The small rotation from those to the true body is a variable, which cameras
and localizers make observable.
"""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.system.estimation.noise_models import LEVER_ARM_SIGMA, GaussMarkov
from trailbed.system.fusion.fixed_lag_smoother import PendingUpdate
from trailbed.system.fusion.settings import FusionSettings

IMU_EXTRINSICS = "IMU extrinsics"  # its name among the biases
_SIGMA_WITHOUT_IMU = 1e-5  # rad. The IMU frame is then the body's.
_UNOBSERVABLE_SHARE = 0.5  # of the extrinsics' sigma, which all sources have in common
_MIN_RELATIVE_SIGMA = 3e-4  # rad, of the rotation between two poses however near they are


def extrinsics_key(update: PendingUpdate, settings: FusionSettings) -> int:
    """Return the key of the IMU frame from the body, one rotation vector for the whole drive."""
    sigma = settings.mount_error if settings.imu else _SIGMA_WITHOUT_IMU
    return update.bias_key(IMU_EXTRINSICS, [GaussMarkov(sigma)] * 3, 0.0)


def with_extrinsics_floor(
    covariance: Floats, settings: FusionSettings, is_relative: bool = False
) -> Floats:
    """Raise a pose's covariance to at least that of the extrinsics.

    It is a floor and not a sum, since a localizer mostly counts its own extrinsics already. Their
    rotation error is the same at both ends of a relative pose, and so does not count there.
    """
    rotation = _MIN_RELATIVE_SIGMA if is_relative else _UNOBSERVABLE_SHARE * settings.mount_error
    sigmas = np.repeat([LEVER_ARM_SIGMA, rotation], 3)
    scale = np.outer(sigmas, sigmas)
    variances, axes = np.linalg.eigh(covariance / scale)
    return covariance + scale * ((axes * (1.0 - variances).clip(min=0.0)) @ axes.T)
