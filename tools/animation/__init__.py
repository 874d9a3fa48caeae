"""A run as a short film: camera, disparity, trajectories and the growing map."""
