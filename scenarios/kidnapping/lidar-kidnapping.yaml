name: lidar-kidnapping
description: With a lidar and no GPS, the vehicle is carried back along a hilly trail whose bushes and rocks have changed.
seed: 100
world: {preset: forest, relief: 9, max_grade: 0.2}
route: {shape: open, length: 80}
drive: {speed: 8}
rig: {stereo: null, gps: null, lidars: {roof: vlp-16}}
teach: {}
conditions: {changed_objects: 0.3}

events:
  - {type: kidnap, at: 55 m, to: 25 m}

estimators: [lidar-mcl]

expect:   # Beside each limit is what ten other seeds give.
  lidar-mcl.recovery_distance: "< 3.7"   # 1.7 to 3
  lidar-mcl.ate_max: "< 0.5"             # 0.061 to 0.45, so it never claims the old place
  lidar-mcl.ate_mean: "< 0.072"          # 0.029 to 0.058
  lidar-mcl.coverage: "> 0.96"           # 0.974 to 0.983
  lidar-mcl.nees: "0.08..2.9"            # 0.24 to 2
