"""Experiments over many runs: batch execution, comparison over seeds, and failure search."""
