from trailbed.core.runtime.child_process import Child  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.child_process import ChildEnded  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.child_process import Parent  # noqa  # fmt: skip  # FORWARD
from trailbed.core.runtime.child_process import PythonChild  # noqa  # fmt: skip  # FORWARD
