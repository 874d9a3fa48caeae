name: flat-tyre
description: A rear tyre goes soft, so the wheels count too much for the rest of the drive.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null, gps: null}

events:
  - {type: deflation, from: 100 m, ramp: 20 m}

estimators: [ekf-local, {name: inertial-ekf, gps: null}, fusion]

expect:
  fusion.drift: "< 6"
  inertial-ekf.drift: "< 6"
