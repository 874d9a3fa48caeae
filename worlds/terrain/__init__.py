"""The terrain: procedural relief, the trail cut into it, surface types and heightfield tiles."""

from trailbed.worlds.terrain.heightfield import Terrain  # noqa  # fmt: skip  # FORWARD
