"""`inertial-ekf`: an error-state EKF on the raw IMU. `step.py` has its outline."""
