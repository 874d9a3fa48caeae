route: {shape: open, length: 90}
rig: {stereo: null}
events:
  - {type: kidnap, at: 50 m, to: 20 m}
estimators: [ekf-local, ekf-global]
