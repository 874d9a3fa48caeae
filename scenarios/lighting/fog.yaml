name: fog
description: Fog closes in until even the near ground has hardly any contrast, and the wheels must take over.
seed: 100
world: meadow
route: {shape: open, length: 60}
rig: {stereo: {scale: 0.5, rate: 10}, gps: null}

events:
  - {type: fog, from: 5 m, ramp: 20 m, visibility: 15}

estimators: [stereo-odometry, {name: fusion, odometry: stereo-odometry}]

expect:   # Beside each limit is what ten other seeds give.
  fusion.coverage: "> 0.96"     # 0.976
  fusion.ate_median: "< 0.94"   # 0.052 to 0.64
