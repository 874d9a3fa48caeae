"""Teach and repeat: localization in a map that was built on an earlier drive."""
