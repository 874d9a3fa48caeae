name: gps-outage
description: For half the loop there is no fix, and the IMU and the wheels must carry the pose.
seed: 100
route: {shape: loop, length: 300}
rig: {stereo: null}

events:
  - {type: dropout, sensor: gps, from: 100 m, to: 250 m}

estimators: [ekf-global, inertial-ekf, fusion]

expect:
  fusion.ate_rmse: "< 3"
  fusion.nees: "< 3"
