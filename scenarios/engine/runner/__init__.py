"""Runs a scenario: `pipeline.py` is the outline."""
