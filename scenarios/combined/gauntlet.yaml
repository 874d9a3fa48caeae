name: gauntlet
description: A taught loop in another season, with a fault for every method, and some at once.
seed: 100
route: {shape: loop, length: 500}
drive: {speed: 4}
rig: {stereo: {scale: 0.5, rate: 10}, lidars: {roof: vlp-16}}
teach: {conditions: {season: summer}}
conditions: {season: autumn, time_of_day: "13:00", clouds: 0.2, changed_objects: 0.2}

events:
  - {type: gps-multipath, from: 30 m, to: 110 m}
  - {type: slip, from: 70 m, to: 120 m, surface: mud}
  - {type: lighting, from: 100 m, to: 180 m, time_of_day: "16:45"}   # a low sun
  - {type: kidnap, at: 160 m, to: 220 m}
  - {type: dropout, sensor: gps, from: 250 m, to: 450 m}
  - {type: lighting, from: 270 m, to: 350 m, ramp: 20 m, time_of_day: "18:20"}   # dusk, until it is too dark
  - {type: slip, from: 300 m, to: 340 m, surface: mud}               # with neither light nor GPS
  - {type: kidnap, at: 400 m, to: 360 m, covered: 1}                 # with no GPS to tell

estimators:
  - ekf-local
  - ekf-global
  - inertial-ekf
  - stereo-odometry
  - stereo-slam
  - {name: topometric, gps: gps}   # The first fix says where to look.
  - {name: keyframe-pnp, prior: topometric}
  - vibgl
  - vibpt
  - lidar-mcl
  - {name: fusion, localizers: [topometric, keyframe-pnp]}   # Nothing here would trouble a lidar.
  - {name: octomap, poses: fusion, disparity_noise: 0.3}

expect:
  fusion.coverage: ">= 0.99"
  fusion.ate_median: "< 0.3"
  fusion.settled_ate_rmse: "< 1"
  fusion.recovery_distance: "< 20"
