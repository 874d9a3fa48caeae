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

expect:
  inertial-ekf.drift: "< 3"
  inertial-ekf.inside_3_sigma: "> 0.9"
  fusion.drift: "< 3"
