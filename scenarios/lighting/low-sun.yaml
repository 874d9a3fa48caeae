name: low-sun
description: A loop across a meadow leads straight into the evening sun, whose glare veils the ground.
seed: 100
world: meadow
route: {shape: loop, length: 120}
conditions: {time_of_day: "18:30", clouds: 0}

estimators: [stereo-slam]

expect:   # Beside each limit is what ten other seeds give.
  stereo-slam.coverage: "> 0.99"      # 1
  stereo-slam.ate_rmse: "< 0.22"      # 0.076 to 0.17
  stereo-slam.false_closures: "< 1"   # 0
