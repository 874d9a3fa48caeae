"""The simulator: it drives a vehicle through a world and records its sensors."""
