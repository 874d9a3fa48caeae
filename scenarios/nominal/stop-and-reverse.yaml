name: stop-and-reverse
description: The vehicle stands for a while, where a heading must not creep, and later backs up.
seed: 100
route: {shape: open, length: 150}
drive:
  stops:
    - {at: 40 m, duration: 15}
    - {at: 100 m, reverse: 15 m}   # The wheels' speed turns negative.
rig: {stereo: null}

estimators: [ekf-local, ekf-global, inertial-ekf, fusion]

expect:   # Beside each limit is what ten other seeds give.
  ekf-local.ate_rmse: "< 4"        # 1 to 3
  ekf-global.ate_rmse: "< 4"       # 1.5 to 3.1
  inertial-ekf.ate_rmse: "< 4.3"   # 1.3 to 3.3
  fusion.ate_rmse: "< 3.7"         # 1.2 to 2.8
