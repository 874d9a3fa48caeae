"""Lidar simulation: ray casting against the terrain and props, and a model of the receiver."""
