from trailbed.sim.events.validation import check_events_for_rig as refuse_in_simulation  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.validation import check_triggers_before as refuse_marks_past  # noqa  # fmt: skip  # FORWARD
