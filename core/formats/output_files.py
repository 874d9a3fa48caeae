from trailbed.core.runtime.atomic_output import write_files  # noqa  # fmt: skip  # FORWARD
