# The left line scanner of Badino, Huber and Kanade (2012), section IV-A. It stands on its side,
# faces 45 degrees left of forward, and sweeps from straight down to straight up. Its position, at a
# front corner of the utility vehicle's roof, is chosen.
position: [1.6, 0.75, 1.7]
orientation: [90 deg, 0, 45 deg]
rate: 75
field_of_view: 180
angular_step: 1
