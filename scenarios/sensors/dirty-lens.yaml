name: dirty-lens
description: Mud hides a third of each lens. Its edges stand still in the image while the world goes by.
seed: 100
route: {shape: open, length: 60}
rig: {stereo: {scale: 0.5, rate: 10}}

events:
  - {type: lens-dirt, from: 15 m, cover: 0.33}

estimators: [stereo-odometry]

expect:   # Beside each limit is what ten other seeds give.
  stereo-odometry.coverage: "> 0.99"   # 1
  stereo-odometry.ate_rmse: "< 0.29"   # 0.073 to 0.22
