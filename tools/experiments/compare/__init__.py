"""Compares estimators on the same drives over seeds, with paired statistical tests."""
