"""Monte Carlo localization of a lidar in an occupancy grid: the baseline of Lyrio (2014)."""
