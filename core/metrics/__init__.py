"""Metrics of an estimate against the ground truth, as docs/metrics.md defines them."""
