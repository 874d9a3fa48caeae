"""Running an estimator so that its exceptions and wrong answers harm nothing else."""

import traceback
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from trailbed.core.compute_time import Meter
from trailbed.core.errors import TrailbedError
from trailbed.core.innovations import Innovations
from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.scratch import scratch_folder
from trailbed.core.trajectory import Trajectory
from trailbed.system.answers import Answer, checked_estimate, checked_final, checked_innovations
from trailbed.system.estimator import Estimator
from trailbed.system.mapper import FinalPoses, Mapper, Maps
from trailbed.system.recognition import Recognition
from trailbed.system.sparse_map import SparseMap

Returned = TypeVar("Returned")
_COPY_IT = (
    ". The arrays that it is handed are read-only: copy one with np.array() before you change it, "
    "or pass it to SciPy's Rotation."
)


@dataclass
class Account:
    """How an estimator has fared so far. From `final` on, that is known once it has finished."""

    seconds: float = 0.0
    """Spent inside the estimator."""
    failure: str | None = None
    log: str = ""
    warnings: tuple[str, ...] = ()
    final: Trajectory | None = None
    slow_update: float | None = None
    """s, the 99th percentile of an update's time, on the input where that is longest"""
    innovations: Mapping[str, Innovations] = field(default_factory=dict)
    maps: Maps | None = None
    sparse_map: SparseMap | None = None
    recognition: Recognition | None = None
    saved_map: bytes | None = None


class Guard:
    """Once its estimator has failed, it does nothing more."""

    def __init__(self, build: Callable[[], Estimator], label: str) -> None:
        self.account, self._label, self._meter = Account(), label, Meter()
        self._update_times: dict[str, array[float]] = defaultdict(lambda: array("f"))
        self._clock: int | None = None
        """The later of the drive's clock and the stamps so far, as a sensor's may run ahead."""
        self._estimator = self._guarded(build)

    def feed(self, measurement: Measurement, now: int) -> Sequence[Answer]:
        self._clock = max(now, measurement.stamp, self._clock or now)
        if isinstance(measurement, Estimate) and measurement.diagnostics:
            measurement = replace(measurement, diagnostics=dict(measurement.diagnostics))
        said = self._guarded(self._update, self._estimator, measurement)
        if not isinstance(measurement, FinalPoses):
            self._update_times[measurement.stream].append(self._meter.seconds)
        return () if said is None else (Answer(now, said),)

    def finish(self) -> Sequence[Answer]:
        tails = [float(np.percentile(times, 99)) for times in self._update_times.values()]
        self.account.slow_update = max(tails, default=None)
        self._guarded(self._finish, self._estimator)
        if self._estimator is not None:
            self.account.warnings = tuple(map(str, self._estimator.warnings or ()))
        return ()

    def close(self) -> None:
        self._estimator = None

    def _update(self, estimator: Estimator, measurement: Measurement) -> Estimate | None:
        said = estimator.update(measurement)
        return None if said is None else checked_estimate(said, self._label, self._clock)

    def _finish(self, estimator: Estimator) -> None:
        self.account.final = checked_final(estimator.finish())
        self.account.innovations = {
            str(stream): checked_innovations(innovations)
            for stream, innovations in estimator.innovations().items()
        }
        self.account.sparse_map = estimator.sparse_map()
        self.account.recognition = estimator.recognition()
        if isinstance(estimator, Mapper):
            self.account.maps = estimator.maps()
        if estimator.map_file is not None:
            with scratch_folder() as scratch:
                estimator.save_map(path := scratch / estimator.map_file)
                self.account.saved_map = path.read_bytes()

    def _guarded(self, call: Callable[..., Returned], *arguments: object) -> Returned | None:
        account = self.account
        if account.failure is not None:
            return None
        try:
            with self._meter:
                return call(*arguments)
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, TrailbedError) else f"{type(error).__name__}: "
            hint = _COPY_IT * ("read-only" in str(error))
            account.failure, account.log = f"{kind}{error}{hint}", traceback.format_exc()
            return None
        finally:
            account.seconds += self._meter.seconds
