name: forest-loop
description: Stereo SLAM drives round a small loop in good light, closes it, and a map is built on its poses.
seed: 100
route: {shape: loop, length: 70}
drive: {laps: 1.15}   # Past the start, so that there is a place to recognize.
rig: {stereo: {scale: 0.5, rate: 10}}

estimators:
  - stereo-slam
  - name: octomap
    poses: stereo-slam
    disparity_noise: 0.3  # At half size, far points are too unsure to count in full.

expect:   # Beside each limit is what ten other seeds give.
  stereo-slam.coverage: "> 0.99"           # 1
  stereo-slam.aligned_ate_rmse: "< 0.12"   # 0.025 to 0.084
  stereo-slam.closures: "> 0"              # 1 to 2
  stereo-slam.false_closures: "< 1"        # 0
  octomap.map_precision: "> 0.92"          # 0.939 to 0.964
  octomap.map_recall: "> 0.94"             # 0.955 to 0.978
