from trailbed.worlds.terrain.heightfield import Heightfield as Ground  # noqa  # fmt: skip  # FORWARD
from trailbed.worlds.terrain.heightfield import sample_heightfield as ground_at  # noqa  # fmt: skip  # FORWARD
