# The mirror image of badino-left.
preset: badino-left
position: [1.6, -0.75, 1.7]
orientation: [90 deg, 0, -45 deg]
