sensor_type: camera
stream: stereo
T_BS:
  cols: 4
  rows: 4
  data: [0.0, -0.06994284733753277, 0.9975510002532796, 2.3, -1.0, 0.0, 0.0, -0.21, 0.0, -0.9975510002532796,
    -0.06994284733753277, 1.2, 0.0, 0.0, 0.0, 1.0]
rate_hz: 1.0
resolution: [64, 34]
camera_model: pinhole
intrinsics: [38.13611496301472, 38.13611496301472, 31.5, 16.5]
distortion_model: radial-tangential
distortion_coefficients: [0.0, 0.0, 0.0, 0.0]
