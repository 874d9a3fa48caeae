from trailbed.tools.preview.driver_view import driver_views as seat_picture  # noqa  # fmt: skip  # FORWARD
