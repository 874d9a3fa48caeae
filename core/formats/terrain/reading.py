from trailbed.core.formats.terrain.elevation import HeightGrid  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.terrain.elevation import read_terrain  # noqa  # fmt: skip  # FORWARD
