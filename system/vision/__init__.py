"""Sparse visual geometry: features, matching, triangulation, PnP and bundle adjustment."""
