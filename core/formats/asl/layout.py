"""The names in an ASL folder that its reader and its writer share."""

ROOT, TRUTH = "mav0", "state_groundtruth_estimate0"
DATA = "data.csv"
