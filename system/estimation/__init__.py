"""Building blocks that the estimators share: Kalman updates, gates, buffers and noise models."""
