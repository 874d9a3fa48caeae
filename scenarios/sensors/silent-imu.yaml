name: silent-imu
description: A loose cable silences the IMU for two seconds, and later loses half of its messages.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: dropout, sensor: imu, from: 25 s, to: 27 s}
  - {type: dropout, sensor: imu, from: 45 s, to: 60 s, share: 0.5}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  ekf-global.ate_rmse: "< 4.1"     # 1.4 to 3.2
  inertial-ekf.ate_rmse: "< 5.1"   # 1.2 to 3.8
  fusion.ate_rmse: "< 5.3"         # 1.1 to 3.9
  fusion.coverage: "> 0.92"        # 0.933
