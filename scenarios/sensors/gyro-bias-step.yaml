name: gyro-bias-step
description: A knock changes the gyros' bias, far beyond what their data sheet allows.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: imu-bias, from: 100 m, gyro: [0.005, 0.005, 0.01]}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  fusion.ate_rmse: "< 3"         # 1.2 to 3.4, so a target that some seeds miss
  ekf-global.ate_rmse: "< 4.2"   # 1.7 to 3.4
  inertial-ekf.ate_rmse: "< 4.2"   # 11 to 38

known_failures:
  inertial-ekf.ate_rmse: It holds the biases to the data sheet, and so rejects the fixes and the wheels.
