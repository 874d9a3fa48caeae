"""What bags and text logs share: rows of numbers, and the streams that a rig makes of them."""
