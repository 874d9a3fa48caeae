from trailbed.sim.render.terrain_mesh import terrain_mesh as ground_mesh  # noqa  # fmt: skip  # FORWARD
