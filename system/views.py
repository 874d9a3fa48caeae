from trailbed.system.localization.sensor_selection import CameraSelector as View  # noqa  # fmt: skip  # FORWARD
