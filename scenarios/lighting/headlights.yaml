name: headlights
description: At night the only light travels with the vehicle, so everything brightens as it comes near.
seed: 100
route: {shape: open, length: 60}
drive: {speed: 3}
rig: {stereo: {scale: 0.5, rate: 10}}
conditions: {time_of_day: "23:00", headlights: true}

estimators: [stereo-odometry]

expect:   # Beside each limit is what ten other seeds give.
  stereo-odometry.coverage: "> 0.99"   # 1
  stereo-odometry.ate_rmse: "< 0.5"    # 0.072 to 0.35
