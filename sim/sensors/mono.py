from trailbed.sim.sensors.camera.settings import MonoSettings  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.sensors.camera.camera_rig import CameraRig as MonoCamera  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.sensors.camera.camera_rig import photograph  # noqa  # fmt: skip  # FORWARD
