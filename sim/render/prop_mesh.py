from trailbed.sim.render.prop_instancing import PropInstancer as PropMeshes  # noqa  # fmt: skip  # FORWARD
