name: ice-patch
description: On 20 m of ice the wheels spin and the vehicle slides sideways, which no wheel measures.
seed: 100
world: {preset: forest, max_grade: 0.04}   # On a steeper slope it would never get off the ice.
route: {shape: open, length: 200}
rig: {stereo: null}

events:
  - {type: slip, from: 90 m, to: 110 m, surface: ice}

estimators: [ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  ekf-global.ate_rmse: "< 4.9"     # 1.5 to 3.7
  inertial-ekf.ate_rmse: "< 5.1"   # 1.3 to 3.8
  fusion.ate_rmse: "< 4.7"         # 1.2 to 3.5
  fusion.nees: "0.31..2.4"         # 0.56 to 1.7
