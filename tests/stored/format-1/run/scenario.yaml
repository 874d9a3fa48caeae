format: 1
name: taught
description: ""
seed: 0
world:
  relief: 7.0
  max_grade: 0.15
  ridges: 0.0
  dunes: 0.0
  benches: 0.0
  bumpiness: 0.2
  roughness: 0.015
  trail_width: 3.2
  trail_depth: 0.15
  banks: 0.0
  ruts: null
  washboard: 0.0
  trail_surface: dirt
  wayside_surface: grass
  dirt_colour: [0.27, 0.21, 0.145]
  grass_strip: 0.0
  patch_surface: mud
  patch_share: 0.0
  winter_snow: 0.9
  terrain: null
  origin: {latitude: 40.46, longitude: -79.79, altitude: 300.0}
  trees: 240.0
  conifer_share: 0.35
  logs_per_tree: 0.15
  orchard_rows: 0
  bushes: 260.0
  scrub: 0.0
  rocks: 200.0
  boulders: 0.0
  ferns: 700.0
  grass_tufts: 2.5
  flowers: 0.0
  verge_width: 4.5
  seed: null
  meshes: []
route: {shape: open, length: 10.0, waypoints: null, gpx: null, track: null, seed: null, width: null, hedges: 0.0}
drive:
  speed: 4.0
  laps: 1.0
  acceleration: 1.0
  lateral_acceleration: 2.0
  wander: 0.25
  stops: []
  reverse_speed: 1.5
rig:
  vehicle:
    mass: 800.0
    wheelbase: 2.13
    track: 1.3
    front_share: 0.45
    mass_height: 0.68
    gyration_radii: [0.52, 0.85, 0.9]
    ride_frequency: 1.5
    damping_ratio: 0.35
    travel: 0.2
    wheel_radius: 0.31
    wheel_inertia: 1.5
    contact_length: 0.2
    power: 25000.0
    max_steering: 0.6
    engine:
      vibration: 0.3
      idle: 26.0
      gearing: 10.0
      position: [0.5, 0.1, 0.2]
  imu:
    rate: 20.0
    latency: 0.005
    clock_offset: 0.0
    position: [1.0, 0.0, 0.35]
    orientation: [0.0, 0.0, 0.0]
    position_error: 0.005
    orientation_error: 0.002
    unit_seed: null
    gyro_noise: 0.000175
    gyro_bias: 0.0035
    gyro_bias_walk: 1.94e-05
    accelerometer_noise: 0.00059
    accelerometer_bias: 0.03
    accelerometer_bias_walk: 0.003
    gyro_scale_error: 0.0005
    gyro_misalignment: 0.00087
    gyro_range: 7.85
    accelerometer_scale_error: 0.0005
    accelerometer_misalignment: 0.00087
    accelerometer_range: 50.0
    levelling_time: 40.0
    yaw_drift: 0.00029
  wheels:
    rate: 10.0
    latency: 0.01
    clock_offset: 0.0
    position: [0.0, 0.0, 0.0]
    orientation: [0.0, 0.0, 0.0]
    position_error: 0.005
    orientation_error: 0.002
    unit_seed: null
    ticks: 4096
    speed_noise: 0.0
    radius_error: null
    steering_noise: 0.002
    steering_bias: 0.005
  gps:
    rate: 1.0
    latency: 0.15
    clock_offset: 0.0
    position: [0.8, 0.0, 1.65]
    orientation: [0.0, 0.0, 0.0]
    position_error: 0.02
    unit_seed: null
    horizontal_error: 0.8
    vertical_error: 1.2
    correlation_time: 60.0
    canopy_error: 1.6
    multipath_share: 0.1
    multipath_error: 2.5
  rtk:
    rate: 5.0
    latency: 0.02
    clock_offset: 0.0
    position: [0.4, 0.0, 1.65]
    orientation: [0.0, 0.0, 0.0]
    position_error: 0.005
    orientation_error: 0.001
    unit_seed: null
    horizontal_error: 0.01
    vertical_error: 0.02
    tilt_error: 0.0005
    heading_error: 0.0017
    correlation_time: 10.0
    float_error: 0.2
    loss_rate: 0.04
    fix_time: 8.0
  stereo:
    rate: 2.0
    latency: 0.04
    clock_offset: 0.0
    position: [2.3, 0.0, 1.2]
    orientation: [0.0, 0.07, 0.0]
    position_error: 0.003
    orientation_error: 0.002
    unit_seed: null
    width: 1024
    height: 544
    scale: 0.25
    field_of_view: 80.0
    camera:
      f_number: 2.8
      blur: 0.7
      vignetting: 2.0
      flare: 0.02
      distortion: [0.0, 0.0, 0.0, 0.0]
      pixel_size: 5.5
      quantum_efficiency: 0.5
      full_well: 13500.0
      read_noise: 8.0
      dark_pattern: 4.0
      gain_pattern: 0.01
      gain_error: 0.02
      gamma: 2.2
      min_exposure: 1.0e-05
      max_exposure: 0.01
      max_gain: 16.0
      brightness: 0.18
      exposure_lag: 0.4
      motion_blur: true
    focal_error: 0.001
    centre_error: 0.5
    baseline: 0.21
    baseline_error: 0.001
    alignment_error: 0.0001
  cameras: {}
  lidars:
    roof:
      rate: 2.0
      latency: 0.055
      clock_offset: 0.0
      position: [1.2, 0.0, 1.85]
      orientation: [0.0, 0.0, 0.0]
      position_error: 0.0
      orientation_error: 0.0
      unit_seed: null
      field_of_view: 360.0
      angular_step: 3.0
      clockwise: true
      elevations: [-15.0, -13.0, -11.0, -9.0, -7.0, -5.0, -3.0, -1.0, 1.0, 3.0, 5.0, 7.0, 9.0, 11.0, 13.0,
        15.0]
      min_range: 1.0
      max_range: 100.0
      dark_range: 50.0
      range_noise: 0.015
      range_step: 0.002
      missed_returns: 0.002
conditions: {season: summer, changed_objects: 0.0, time_of_day: '14:00', clouds: 0.2, visibility: 25000.0,
  wind: 2.0, headlights: false}
events: []
teach:
  drive: null
  conditions: {season: summer, changed_objects: 0.0, time_of_day: '14:00', clouds: 0.2, visibility: 25000.0,
    wind: 2.0, headlights: false}
  events: []
scoring: {recovery_radius: 5.0, recovery_hold: 2.0}
estimators:
- {name: stereo-slam, features: 150, levels: 5, level_ratio: 1.4, min_contrast: 7, preferred_contrast: null,
  upright: true, stereo_matching: patches, second_look: 8, max_drift: 5.0, search_angle: 2.5, min_inliers: 20,
  max_position_sigma: 0.1, keyframe_rule: shares, keyframes: 8, learn_offset: true, patience: 0.5, max_coast: 10.0,
  map: null, mode: slam}
- name: topometric
  teach_poses: null
  gps_window: 100.0
  teach_side: left
  cameras: [stereo]
  lidars: [roof]
  descriptor: edges
  spacing: 2.0
  side: left
  speed_noise: 3.0
  speed_changes: 0.02
  uniform_share: 0.1
  background: map
  map: null
  use_wheels: true
  gps: null
  range_features: profile
  mode: global
  start: 0.0
  search_radius: 80.0
  filters: joint
  between_places: true
  kidnap_chance: 1.0e-12
  found_confidence: 0.9
  lost_confidence: 0.5
- {name: keyframe-pnp, teach_poses: null, gps_window: 100.0, teach_side: left, features: 3000, upright: true,
  even_light: true, camera: stereo, keyframe_matches: 200, spacing: null, rejection: 8-point, triangulation: frames,
  points: 60, side: left, map: null, prior: gps, guided_search: true, filtered: true, min_inliers: 15}
- {name: vibgl, teach_poses: null, gps_window: 100.0, teach_side: left, columns: 8, rows: 4, uniform_synapses: 32,
  gaussian_synapses: 96, crop: 0.45, edges: true, spacing: 3.0, camera: stereo, colour: false, glances: 5,
  zoom: true, pooling: true, min_confidence: 0.4, seed: 0, side: left, map: null}
- {name: lidar-mcl, teach_poses: null, gps_window: 100.0, lidar: roof, resolution: 0.2, max_range: 10.0,
  spacing: 1.0, particles: 100, forward_noise: 0.08, sideways_noise: 0.04, heading_noise: 0.003, slip_share: 0.2,
  map: null, seed: 0, odometry: null, hit_noise: 0.12, ground_tilt: true, recovery: true, candidates: 8,
  found_confidence: 0.22, lost_confidence: 0.15, max_offset: 5.0}
- name: octomap
  resolution: 0.5
  hit: 0.7
  miss: 0.4
  clamp_min: 0.12
  clamp_max: 0.97
  poses: rtk
  sensor: roof
  max_range: 6.0
  min_range: 1.0
  pixel_step: 2
  disparity_noise: 0.0
  disparity: {support_step: 8, support_ratio: 0.85, support_texture: 0.6, beta: 0.02, gamma: 3.0, sigma: 1.0,
    speckle: 200, max_mismatch: 4.0, max_noise: 1.25, left_right: 1.0, gap: 12, matcher: elas, max_disparity: 255}
  merge: true
  spare_ground: true
  rebuild: true
  min_travel: null
  min_turn: 5.0
  interpolation: {max_gap: 0.25, max_speed: 40.0, max_turn_rate: 360.0}
expect: {octomap.map_recall: '> 0.5'}
known_failures: {}
