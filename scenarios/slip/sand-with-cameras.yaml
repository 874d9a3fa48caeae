name: sand-with-cameras
description: The wheels dig through sand, and the cameras, which do not slip, must overrule them.
seed: 100
route: {shape: open, length: 60}
rig: {stereo: {scale: 0.5, rate: 10}, gps: null}

events:
  - {type: slip, from: 15 m, to: 45 m, surface: sand}

estimators: [ekf-local, stereo-odometry, {name: fusion, odometry: stereo-odometry}]

expect:   # Beside each limit is what ten other seeds give.
  stereo-odometry.ate_rmse: "< 0.3"   # 0.059 to 0.22
  fusion.ate_rmse: "< 0.39"           # 0.049 to 0.27
  fusion.rejected_wheels: "> 0.16"    # 0.33 to 0.6
