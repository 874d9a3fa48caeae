# `utv` with sensors that are exact, on time and without extrinsics errors. The vehicle is the
# same, so its wheels still slip and its engine shakes. The camera keeps its image sensor's noise.
imu: {preset: ideal, position_error: 0, orientation_error: 0}
wheels:
  latency: 0
  position_error: 0
  orientation_error: 0
  ticks: null
  radius_error: 0
  steering_noise: 0
  steering_bias: 0
gps:
  latency: 0
  position_error: 0
  horizontal_error: 0
  vertical_error: 0
  canopy_error: 0
  multipath_share: 0
  multipath_error: 0
rtk:
  latency: 0
  position_error: 0
  orientation_error: 0
  horizontal_error: 0
  vertical_error: 0
  tilt_error: 0
  heading_error: 0
  float_error: 0
  loss_rate: 0
  fix_time: 0
stereo:
  latency: 0
  position_error: 0
  orientation_error: 0
  focal_error: 0
  centre_error: 0
  baseline_error: 0
  alignment_error: 0
