"""Checks of a real recording, for wrong units, frames, clocks and calibrations."""
