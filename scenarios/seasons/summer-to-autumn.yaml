name: summer-to-autumn
description: One camera must find a summer trail again in autumn, when a fifth of the bushes and rocks have changed.
seed: 100
route: {shape: open, length: 100}
drive: {speed: 5}
rig:
  stereo: null
  cameras:
    front: {scale: 0.5, rate: 7.5, colour: false, position: [2.3, 0, 1.2], orientation: [0, 0.07, 0]}
teach: {conditions: {season: summer}}
conditions: {season: autumn, time_of_day: "12:00", changed_objects: 0.2}

estimators: [topometric, vibgl]

expect:   # Beside each limit is what ten other seeds give.
  topometric.coverage: "> 0.79"     # 0.85 to 0.972
  topometric.ate_mean: "< 0.49"     # 0.26 to 0.4
  vibgl.within_5_places: "> 0.94"   # 0.966 to 1
