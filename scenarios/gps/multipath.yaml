name: multipath
description: Reflections throw the fixes about by 8 m, and the receiver reports nothing amiss.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: gps-multipath, from: 100 m, to: 220 m}

estimators: [ekf-global, inertial-ekf, fusion]

expect:
  fusion.ate_rmse: "< 4"
  fusion.rejected_gps: "> 0.2"
