"""Searches for the mildest conditions under which a check fails, and a counter-example."""
