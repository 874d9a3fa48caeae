name: taught-kidnapping
description: Without GPS, the vehicle is carried back along a trail that it was taught two hours earlier.
seed: 100
route: {shape: open, length: 120}
rig:
  stereo: null
  gps: null
  cameras:
    front: {scale: 0.6, rate: 7.5, colour: false, position: [2.3, 0, 1.2], orientation: [0, 0.07, 0]}
teach: {conditions: {time_of_day: "12:00"}}

events:
  - {type: kidnap, at: 90 m, to: 40 m}

estimators: [topometric, keyframe-pnp]   # the first gives the second its prior

expect:   # Beside each limit is what ten other seeds give.
  topometric.recovery_distance: "< 41"     # 9.1 to 30
  keyframe-pnp.recovery_distance: "< 41"   # 9.1 to 30
  keyframe-pnp.ate_mean: "< 0.17"          # 0.018 to 0.15
  keyframe-pnp.coverage: "> 0.8"           # 0.84 to 0.953
