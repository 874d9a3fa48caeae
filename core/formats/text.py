from trailbed.core.formats.files import MEGABYTE  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.files import read_bytes  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.files import read_text  # noqa  # fmt: skip  # FORWARD
