from trailbed.sim.sensors.camera.settings import StereoSettings  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.sensors.camera.camera_rig import CameraRig as StereoCamera  # noqa  # fmt: skip  # FORWARD
