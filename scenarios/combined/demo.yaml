name: demo
description: A forest loop that was taught in the morning, with mud, a sudden dusk and a kidnapping.
seed: 12
world: forest
route: {shape: loop, length: 160}
drive: {speed: 5}
rig: {preset: utv, stereo: {scale: 0.5, rate: 10}}
teach: {conditions: {time_of_day: "11:00"}}
conditions: {time_of_day: "14:00", clouds: 0.2}

events:
  - {type: slip, from: 30 m, to: 55 m, surface: mud}              # fools the wheels
  - {type: lighting, from: 65 m, to: 85 m, time_of_day: "20:10"}  # starves the cameras
  - {type: kidnap, at: 130 m, to: 100 m}                          # fools whatever only tracks

estimators:
  - ekf-local
  - ekf-global
  - inertial-ekf
  - stereo-slam
  - {name: topometric, gps: gps}   # The first fix says where to look.
  - fusion
  - name: octomap
    poses: fusion
    disparity_noise: 0.3  # At half size, far points are too unsure to count in full.

expect:
  ekf-global.ate_median: "< 4"
  inertial-ekf.ate_median: "< 4"
  stereo-slam.coverage: "> 0.9"
  stereo-slam.false_closures: "< 1"
  topometric.ate_median: "< 1"
  fusion.coverage: "> 0.95"
  fusion.settled_ate_rmse: "< 1"
  fusion.recovery_distance: "< 20"
  octomap.map_precision: "> 0.9"
  octomap.map_recall: "> 0.85"
