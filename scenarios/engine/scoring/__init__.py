"""Scores estimators against the truth, and checks the scores against limits."""
