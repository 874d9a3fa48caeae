"""The columns of each kind of row. They follow ROS's messages, with their conventions."""

GYRO, ACCELEROMETER, ORIENTATION = slice(0, 3), slice(3, 6), slice(6, 10)
GYRO_VARIANCE, ACCELEROMETER_VARIANCE, ORIENTATION_VARIANCE = 10, 11, 12
IMU_WIDTH = 13
NOT_MEASURED = -1.0
"""As the first entry of a covariance."""

GEODETIC, FIX_COVARIANCE, FIX_STATUS, FIX_COVARIANCE_TYPE = slice(0, 3), slice(3, 12), 12, 13
FIX_WIDTH = 14
NO_FIX, AUTONOMOUS, AUGMENTED = -1, 0, 1
RTK_FIXED, RTK_FLOAT = 4, 5
"""Statuses that NMEA has, and NavSatFix does not."""
UNKNOWN_COVARIANCE, KNOWN_COVARIANCE = 0, 3

POSITION, QUATERNION, POSE_COVARIANCE = slice(0, 3), slice(3, 7), slice(7, 43)
SPEED, SIDEWAYS_SPEED, YAW_RATE, STEERING_ANGLE = range(4)
