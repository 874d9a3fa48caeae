"""The record of mounts and noises that the kernels get from the calibration and the settings.

Figures that are not from the calibration were tuned in simulation, on seeds 0 to 9.
"""

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from trailbed.core.calibration import (
    Calibration,
    ImuCalibration,
    SensorCalibration,
    WheelCalibration,
)
from trailbed.core.jit.records import record_type
from trailbed.system.filters.allowances import (
    GPS_QUICKNESS,
    Wander,
    wheel_errors,
    with_floors,
)
from trailbed.system.filters.inertial import state
from trailbed.system.filters.inertial.settings import InertialEkfSettings

Model = Any
MODEL = record_type(
    [
        ("body_from_imu", "f8", 4),
        ("wheels_from_body", "f8", 4),
        # From the IMU, along the body's axes.
        ("to_body", "f8", 3),
        ("to_wheels", "f8", 3),
        ("to_antenna", "f8", 3),
        ("imu_period", "f8"),
        ("wheel_period", "f8"),
        ("has_gps", "i8"),
        ("imu_noise", "f8", 6),  # Squared densities, in the order of a reading.
        ("mount_variance", "f8"),
        ("slip_gate", "f8"),
        ("gps_gate", "f8"),
        # For each state: at the start, the variance gained per second, and 1 / correlation time.
        ("mean", "f8", state.STATES),
        ("variance", "f8", state.STATES),
        ("walk", "f8", state.STATES),
        ("fading", "f8", state.STATES),
    ]
)


def build_model(calibration: Calibration, settings: InertialEkfSettings) -> Model:
    """An array of one record, which is quicker to pass to a kernel than the record itself."""
    imu = with_floors(calibration.sensor(settings.imu, ImuCalibration))
    wheels = calibration.sensor(settings.wheels, WheelCalibration)
    models = np.zeros(1, MODEL)
    model, origin = models[0], imu.body_from_sensor.translation

    model["body_from_imu"] = Rotation.from_matrix(imu.body_from_sensor.rotation).as_quat()
    model["wheels_from_body"] = Rotation.from_matrix(wheels.body_from_sensor.rotation.T).as_quat()
    model["to_body"], model["to_wheels"] = -origin, wheels.body_from_sensor.translation - origin
    if settings.gps is not None:
        antenna = calibration.sensor(settings.gps, SensorCalibration).body_from_sensor.translation
        model["has_gps"], model["to_antenna"] = True, antenna - origin
    model["imu_period"], model["wheel_period"] = 1.0 / imu.rate, 1.0 / wheels.rate
    model["imu_noise"][:3] = imu.gyro_noise**2
    model["imu_noise"][3:] = imu.accelerometer_noise**2
    model["mount_variance"] = settings.mount_error**2
    model["slip_gate"] = settings.slip_gate or math.inf
    model["gps_gate"] = settings.gps_gate or math.inf
    _describe_states(model, imu, settings)
    return models


def _describe_states(model: Model, imu: ImuCalibration, settings: InertialEkfSettings) -> None:
    slow = settings.gps_correlation_time
    by_first_state = {
        # The first reading gives the tilt, but for whatever the vehicle accelerates.
        state.TURN: [Wander(0.2)] * 2,
        state.VELOCITY: [Wander(1.0)] * 3,
        state.GYRO_BIAS: [Wander(imu.gyro_bias, imu.gyro_bias_walk)] * 3,
        state.FORCE_BIAS: [Wander(imu.accelerometer_bias, imu.accelerometer_bias_walk)] * 3,
        state.GYRO_GAIN: [Wander(settings.gyro_scale_error)] * 3,
        state.GPS_SLOW: [Wander(1.0, fading=1.0 / slow)] * 3,
        state.GPS_QUICK: [Wander(1.0, fading=GPS_QUICKNESS / slow)] * 3,
        state.WHEEL_SCALE: wheel_errors(settings.wheel_scale_error, settings.mount_error),
    }
    for first, wanders in by_first_state.items():
        for index, (deviation, walk, fading, mean) in enumerate(wanders, first):
            model["variance"][index], model["walk"][index] = deviation**2, walk**2
            model["fading"][index], model["mean"][index] = fading, mean
