name: mud-in-an-outage
description: The wheels spin while there is no fix, and afterwards the fixes must be believed again.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: dropout, sensor: gps, from: 80 m, to: 200 m}
  - {type: slip, from: 110 m, to: 160 m, surface: mud}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  inertial-ekf.ate_rmse: "< 5.3"   # 1.6 to 4
  fusion.ate_rmse: "< 4.3"         # 1.3 to 3.2
  fusion.nees: "0.35..2.2"         # 0.59 to 1.6
