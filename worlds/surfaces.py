from trailbed.worlds.materials.surfaces import Surface  # noqa  # fmt: skip  # FORWARD
from trailbed.worlds.materials.surfaces import TRACTION  # noqa  # fmt: skip  # FORWARD
from trailbed.worlds.materials.surfaces import Traction  # noqa  # fmt: skip  # FORWARD
