"""Procedural trees, bushes, herbs, rocks and logs: their meshes and their scattering."""
