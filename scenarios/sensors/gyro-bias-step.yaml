name: gyro-bias-step
description: A knock changes the gyros' bias, far beyond what their data sheet allows.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: imu-bias, from: 100 m, gyro: [0.005, 0.005, 0.01]}

estimators: [ekf-global, inertial-ekf, fusion]

expect:
  fusion.ate_rmse: "< 3"
