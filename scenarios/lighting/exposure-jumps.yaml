name: exposure-jumps
description: The light falls and rises a hundredfold at once, and the exposure takes a second to follow.
seed: 100
route: {shape: loop, length: 120}
conditions: {time_of_day: "12:00", clouds: 0}

events:
  - {type: lighting, from: 20 m, to: 35 m, time_of_day: "19:27"}
  - {type: lighting, from: 50 m, to: 65 m, time_of_day: "19:27"}
  - {type: lighting, from: 80 m, to: 95 m, time_of_day: "19:27"}

estimators: [stereo-slam]

expect:   # Beside each limit is what ten other seeds give.
  stereo-slam.coverage: "> 0.92"      # 0.944 to 0.988
  stereo-slam.ate_rmse: "< 0.3"       # 0.087 to 0.59, so a target that some seeds miss
  stereo-slam.false_closures: "< 1"   # 0
