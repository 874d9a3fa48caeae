# Badino, Huber and Kanade's right camera: on the roof, 45 degrees to the right of forward.
# The field of view and the position, which suits the utility vehicle, are chosen.
rate: 15
width: 256
height: 192
field_of_view: 60
position: [1.5, -0.4, 1.65]
orientation: [0.0, 0.0, -0.7854]
