# A Velodyne VLP-16 at 600 rpm, from its data sheet and manual. Its position, above the utility
# vehicle's roof, is chosen.
position: [1.2, 0.0, 1.85]
rate: 10
latency: 0.055      # a scan is stamped at mid-sweep, and complete half a turn later
field_of_view: 360
angular_step: 0.2
clockwise: true
elevations: [-15, -13, -11, -9, -7, -5, -3, -1, 1, 3, 5, 7, 9, 11, 13, 15]
min_range: 1
max_range: 100
dark_range: 50      # assumed
range_noise: 0.015  # half of the typical accuracy, which is 3 cm either way
range_step: 0.002
