name: small-rover
description: A slow, light vehicle with another IMU crosses a quarry, with settings that were chosen for a large one.
seed: 100
world: quarry
route: {shape: loop, length: 120}
drive: {speed: 1.5}
rig: {preset: rover, stereo: null}

estimators: [ekf-local, ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  ekf-local.drift: "< 6"           # 3.3 to 5
  ekf-global.ate_rmse: "< 3.5"     # 0.95 to 2.6
  inertial-ekf.ate_rmse: "< 3.7"   # 1.1 to 2.8
  fusion.ate_rmse: "< 3.6"         # 0.84 to 2.7
  fusion.nees: "0.28..4.7"         # 0.65 to 3.3
