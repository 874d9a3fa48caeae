"""The command line, experiments, reports, regression tests, test kit and benchmarks."""
