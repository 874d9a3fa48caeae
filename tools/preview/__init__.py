"""Previews of a world without a drive: a top-down map, views from the trail and a mesh file."""
