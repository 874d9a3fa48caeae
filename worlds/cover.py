from trailbed.worlds.terrain.surface_map import SurfacePatch  # noqa  # fmt: skip  # FORWARD
