from trailbed.core.formats.ros.writer import METADATA  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.ros.writer import STORAGE  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.ros.writer import write_mcap  # noqa  # fmt: skip  # FORWARD
