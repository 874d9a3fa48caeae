name: autumn-to-snow
description: A loop that was taught under autumn leaves is driven again, bare and under snow.
seed: 100
route: {shape: loop, length: 300}
rig:
  preset: badino
  cameras: {camera-left: {rate: 7.5}, camera-right: {rate: 7.5}}
teach: {conditions: {season: autumn, time_of_day: "11:30", clouds: 0.9}}
conditions: {season: winter, clouds: 0.9}

estimators:
  - topometric
  - {name: topometric, label: paper, preset: paper}   # to compare with

expect:   # Beside each limit is what ten other seeds give.
  topometric.ate_mean: "< 0.59"   # 0.34 to 0.48
  topometric.ate_max: "< 4.7"     # 1.1 to 3.4
  topometric.coverage: "> 0.97"   # 0.983 to 1
