name: gps-kidnapping
description: The vehicle is carried back along the loop, and only the GPS can tell.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: kidnap, at: 180 m, to: 120 m}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  fusion.recovery_distance: "< 20"         # 12 to 16
  fusion.settled_ate_rmse: "< 3"           # 1 to 2.7
  inertial-ekf.recovery_distance: "< 15"   # 12
  ekf-global.recovery_distance: "< 25"     # 20
