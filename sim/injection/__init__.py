"""Events that are injected into a drive after it was recorded."""
