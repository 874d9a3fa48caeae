"""Teach and repeat: finding the vehicle in the map of an earlier drive."""
