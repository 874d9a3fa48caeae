from trailbed.tools.preview.top_down import route_map as map_picture  # noqa  # fmt: skip  # FORWARD
