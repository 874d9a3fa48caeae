name: dusk
description: The last light fades, so frames grow noisy and blurred.
seed: 100
route: {shape: loop, length: 120}
conditions: {time_of_day: "19:30"}

events:
  - {type: lighting, from: 10 m, ramp: 90 m, time_of_day: "20:10"}

estimators: [stereo-slam]

expect:   # Beside each limit is what ten other seeds give.
  stereo-slam.coverage: "> 0.99"      # 0.92 to 1, so a target that some seeds miss
  stereo-slam.ate_rmse: "< 0.3"       # 0.056 to 0.57, so a target that some seeds miss
  stereo-slam.false_closures: "< 1"   # 0
