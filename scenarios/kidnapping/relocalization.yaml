name: relocalization
description: Between two frames the vehicle is back on mapped ground, and SLAM must find itself there at once.
seed: 100
route: {shape: open, length: 40}
rig: {stereo: {scale: 0.5, rate: 10}, gps: null}

events:
  - {type: kidnap, at: 30 m, to: 15 m}

estimators: [stereo-slam]

expect:   # Beside each limit is what ten other seeds give.
  stereo-slam.coverage: "> 0.99"            # 1
  stereo-slam.recovery_distance: "< 0.71"   # 0.16 to 0.52
