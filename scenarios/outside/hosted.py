"""A user's class, fed across a pipe."""

from collections.abc import Sequence
from dataclasses import replace

from trailbed.core.child import ChildEnded, PythonChild
from trailbed.core.measurements import CameraFrame, LidarScan, Measurement, StereoFrame
from trailbed.system.answers import Answer
from trailbed.system.guard import Account
from trailbed.system.plugins import host
from trailbed.system.plugins.order import Order

_MEASUREMENTS_AT_ONCE = 500


class Hosted:
    """A `Guard` in another process. Unless it `is_awaited`, its answers come in batches."""

    def __init__(self, order: Order, is_awaited: bool) -> None:
        self.account = Account()
        self._timeout, self._batch_size = order.timeout, 1 if is_awaited else _MEASUREMENTS_AT_ONCE
        self._waiting: list[tuple[Measurement, int]] = []
        self._child: PythonChild | None = PythonChild(host.__name__)
        try:
            self._ask(order)
        except BaseException:
            self.close()
            raise

    def feed(self, measurement: Measurement, now: int) -> Sequence[Answer]:
        is_large = isinstance(measurement, StereoFrame | CameraFrame | LidarScan)
        # A copy of a frame comes without what other estimators have derived from it.
        self._waiting.append((replace(measurement) if is_large else measurement, now))
        return self._send() if is_large or len(self._waiting) >= self._batch_size else ()

    def finish(self) -> Sequence[Answer]:
        said = self._send()
        self._ask(None)
        self.close()
        return said

    def close(self) -> None:
        if self._child is not None:
            self.account.log, self._child = self._child.close() + self.account.log, None

    def _send(self) -> Sequence[Answer]:
        measurements, self._waiting = self._waiting, []
        return self._ask(measurements) if self.account.failure is None else ()

    def _ask(self, question: object) -> Sequence[Answer]:
        if self._child is None:
            return ()
        try:
            said, self.account = self._child.ask(question)
        except ChildEnded as ending:
            self.close()
            hang = f'it hung for {self._timeout:g} s. If it needs longer, raise its "timeout".'
            has_hung = host.HUNG in self.account.log
            self.account.failure = hang if has_hung else f"its process {ending}"
            return ()
        return said
