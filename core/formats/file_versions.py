from trailbed.core.formats.files import FileVersions as Versions  # noqa  # fmt: skip  # FORWARD
from trailbed.core.formats.files import versions_of  # noqa  # fmt: skip  # FORWARD
