format: 1
imu: {topic: /imu/data, clock_offset: 0.0, gyro_noise: 0.000175, gyro_bias: 0.0035, gyro_bias_walk: 1.94e-05,
  accelerometer_noise: 0.00059, accelerometer_bias: 0.03, accelerometer_bias_walk: 0.003}
wheels: {topic: /wheels/twist, clock_offset: 0.0, wheelbase: 2.13, steering: /wheels/joint_states}
gps: {topic: /gps/fix, clock_offset: 0.0}
stereo: {topic: /stereo/left/image_raw, clock_offset: 0.0, rectified: false}
camera: null
lidar: null
poses:
  rtk: {topic: /rtk/pose, clock_offset: 0.0}
lidars:
  roof:
    topic: /roof/points
    clock_offset: 0.0
    elevations: [-14.999999999999998, -13.0, -11.0, -9.0, -7.0, -5.0, -3.0000000000000004, -1.0, 1.0,
      3.0000000000000004, 5.0, 7.0, 9.0, 11.0, 13.0, 14.999999999999998]
    azimuths: [175.0, -175.0]
    steps: 36
    sweep_time: 0.9722222222222222
    max_range: 100.0
truth: {topic: /truth, clock_offset: 0.0}
