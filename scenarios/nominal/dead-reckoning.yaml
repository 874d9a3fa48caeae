name: dead-reckoning
description: Nothing goes wrong, and there is only the IMU and the wheels. This is the drift that they leave.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null, gps: null}

estimators:
  - ekf-local
  - {name: inertial-ekf, gps: null}
  - fusion

expect:   # Beside each limit is what ten other seeds give.
  ekf-local.drift: "< 3.7"         # 1.2 to 2.8
  inertial-ekf.drift: "< 1.4"      # 0.51 to 1.1
  inertial-ekf.nees: "0.17..1.3"   # 0.31 to 0.97
  fusion.drift: "< 1.5"            # 0.45 to 1.1
  fusion.nees: "0.17..1.8"         # 0.34 to 1.3
