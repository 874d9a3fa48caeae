from trailbed.core.runtime.threads import computed_once  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.threads import library_threads  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.threads import parallel_batches  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.threads import parallel_map  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.threads import prefetch_map as computed_ahead  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.threads import thread_count  # noqa  # fmt: skip  # FORWARD
