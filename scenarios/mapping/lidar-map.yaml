name: lidar-map
description: A spinning lidar maps an orchard at speed, with far fewer points on each voxel than a stereo pair gives.
seed: 100
world: orchard
route: {shape: open, length: 60}
drive: {speed: 8}
rig: {stereo: null, lidars: {roof: vlp-16}}

estimators:
  - {name: octomap, sensor: roof, poses: rtk}

expect:   # Beside each limit is what ten other seeds give.
  octomap.map_precision: "> 0.98"   # 0.994 to 0.999
  octomap.map_recall: "> 0.98"      # 0.994 to 0.999
  octomap.map_error: "< 0.069"      # 0.035 to 0.057
