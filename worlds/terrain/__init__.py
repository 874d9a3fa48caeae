"""The terrain: procedural relief, the trail cut into it, surface types and heightfield tiles."""
