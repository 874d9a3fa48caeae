from trailbed.system.filters.generalized.state import VARIABLES  # noqa  # fmt: skip  # FORWARD
