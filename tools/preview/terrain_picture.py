from trailbed.tools.preview.top_down import Area  # noqa  # fmt: skip  # FORWARD
from trailbed.tools.preview.top_down import terrain_picture  # noqa  # fmt: skip  # FORWARD
