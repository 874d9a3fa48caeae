name: mud-without-gps
description: The wheels spin through 40 m of mud, and only the IMU can tell.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null, gps: null}

events:
  - {type: slip, from: 120 m, to: 160 m, surface: mud}

estimators:
  - ekf-local
  - {name: inertial-ekf, gps: null}
  - fusion

expect:   # Beside each limit is what ten other seeds give.
  inertial-ekf.drift: "< 2.6"             # 0.62 to 1.9
  inertial-ekf.inside_3_sigma: "> 0.96"   # 0.978 to 1
  fusion.drift: "< 2.2"                   # 0.51 to 1.6
  fusion.rejected_wheels: "> 0.052"       # 0.1 to 0.23
