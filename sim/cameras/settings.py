from trailbed.sim.sensors.camera.settings import MountedCameraSettings  # noqa  # fmt: skip  # FORWARD
