name: late-fixes
description: Fixes arrive over a second late and out of order, by which time the vehicle is many metres further.
seed: 100
route: {shape: loop, length: 300}
drive: {speed: 6}
rig: {stereo: null}

events:
  - {type: delay, sensor: gps, delay: 1.2, jitter: 0.6}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  ekf-global.ate_rmse: "< 4.5"     # 1.7 to 3.5
  inertial-ekf.ate_rmse: "< 5.8"   # 1.4 to 4.3
  inertial-ekf.nees: "0.16..3.2"   # 0.4 to 2.3
  fusion.ate_rmse: "< 5"           # 1.3 to 3.7
