"""The extended Kalman filters on IMU, wheels and GNSS: `generalized/` and `inertial/`."""
