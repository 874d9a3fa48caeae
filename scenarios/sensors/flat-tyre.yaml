name: flat-tyre
description: A rear tyre goes soft, so the wheels count too much for the rest of the drive.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null, gps: null}

events:
  - {type: deflation, from: 100 m, ramp: 20 m}

estimators: [ekf-local, {name: inertial-ekf, gps: null}, fusion]

expect:   # Beside each limit is what ten other seeds give.
  fusion.drift: "< 2.6"         # 0.65 to 1.9
  inertial-ekf.drift: "< 3.7"   # 2.1 to 3
  fusion.nees: "0.41..2.1"      # 0.65 to 1.6
