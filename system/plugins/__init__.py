"""Loads users' estimators, runs any estimator in isolation, and validates its outputs."""
