"""The ASL folder layout of the EuRoC data set, with further streams. See docs/export.md."""
