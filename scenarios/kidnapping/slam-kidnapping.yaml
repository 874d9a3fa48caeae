name: slam-kidnapping
description: With its cameras covered, the vehicle is carried back onto ground that SLAM has just mapped.
seed: 100
route: {shape: open, length: 50}
rig: {stereo: {scale: 0.5, rate: 10}, gps: null}

events:
  - {type: kidnap, at: 40 m, to: 20 m, covered: 1}

estimators: [stereo-slam, fusion]   # Only a place that is seen again can tell fusion.

expect:   # Beside each limit is what ten other seeds give.
  stereo-slam.coverage: "> 0.9"            # 0.913 to 0.927
  stereo-slam.recovery_distance: "< 6.6"   # 4.5 to 5.5
  stereo-slam.false_closures: "< 1"        # 0
  fusion.recovery_distance: "< 12"         # 7.7 to 9.5
  fusion.settled_ate_rmse: "< 0.2"         # 0.054 to 0.15
