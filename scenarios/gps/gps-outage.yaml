name: gps-outage
description: For half the loop there is no fix, and the IMU and the wheels must carry the pose.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: dropout, sensor: gps, from: 100 m, to: 250 m}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  fusion.ate_rmse: "< 3"           # 1 to 3
  fusion.nees: "0.39..2.1"         # 0.63 to 1.6
  inertial-ekf.ate_rmse: "< 4.3"   # 1.4 to 3.3
  inertial-ekf.nees: "0.27..2"     # 0.48 to 1.4
