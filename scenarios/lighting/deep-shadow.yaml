name: deep-shadow
description: A camera that exposes for the patches of sun leaves the forest floor nearly black.
seed: 100
route: {shape: loop, length: 120}
rig: {stereo: {camera: {gamma: 1, brightness: 0.05}}}  # Linear, as many machine-vision cameras are.
conditions: {time_of_day: "12:00", clouds: 0}

estimators: [stereo-slam]

expect:   # Beside each limit is what ten other seeds give.
  stereo-slam.coverage: "> 0.99"      # 1
  stereo-slam.ate_rmse: "< 0.24"      # 0.044 to 0.17
  stereo-slam.false_closures: "< 1"   # 0
