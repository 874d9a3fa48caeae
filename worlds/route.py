from trailbed.worlds.routes.route import Route  # noqa  # fmt: skip  # FORWARD
