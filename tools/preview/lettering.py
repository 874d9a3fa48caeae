from trailbed.tools.preview.labels import INK  # noqa  # fmt: skip  # FORWARD
from trailbed.tools.preview.labels import PAPER  # noqa  # fmt: skip  # FORWARD
from trailbed.tools.preview.labels import draw_label as write  # noqa  # fmt: skip  # FORWARD
