name: multipath
description: Reflections throw the fixes about by 8 m, and the receiver reports nothing amiss.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: gps-multipath, from: 100 m, to: 220 m}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  fusion.ate_rmse: "< 3.8"       # 1.1 to 2.8
  fusion.rejected_gps: "> 0.2"   # 0.3 to 0.52
  fusion.nees: "0.37..2.3"       # 0.62 to 1.7
