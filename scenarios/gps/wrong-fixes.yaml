name: wrong-fixes
description: For five seconds the fixes lie 15 m to one side, and the receiver reports nothing amiss.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: gps-offset, from: 40 s, to: 45 s, offset: [15, 0, 0]}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  fusion.ate_rmse: "< 3.8"         # 1.1 to 2.9
  fusion.ate_max: "< 7.4"          # 1.6 to 5.4
  fusion.rejected_gps: "> 0.044"   # 0.089 to 0.32
