sensor_type: imu
stream: imu
T_BS:
  cols: 4
  rows: 4
  data: [1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.35, 0.0, 0.0, 0.0, 1.0]
rate_hz: 20.0
gyroscope_noise_density: 0.000175
gyro_bias: 0.0035
gyroscope_random_walk: 1.94e-05
accelerometer_noise_density: 0.00059
accelerometer_bias: 0.03
accelerometer_random_walk: 0.003
