from trailbed.core.formats.manifest import RECORDING_FILE as DESCRIPTION  # noqa  # fmt: skip  # FORWARD
