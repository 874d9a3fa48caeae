"""One estimator on one recording: what it said, what it cost, and whether it crashed."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from trailbed.core.measurements import Estimate, Measurement
from trailbed.core.metrics.availability import Span
from trailbed.scenarios.answer_log import AnswerLog
from trailbed.scenarios.entries import Entry
from trailbed.scenarios.outside.settings import TrajectorySettings
from trailbed.system.answers import Answer, implausibility, is_outside, stray_stamp
from trailbed.system.guard import Account


class Contestant(Protocol):
    """An estimator, wherever it runs. Its answers have been checked, and it raises nothing."""

    account: Account

    def feed(self, measurement: Measurement, now: int) -> Sequence[Answer]:
        """Pass on a measurement that arrives when the drive's clock shows `now`."""

    def finish(self) -> Sequence[Answer]:
        """The answers that it still owes."""

    def close(self) -> None: ...


class TimeLimits(NamedTuple):
    span: Span
    """Of the drive, outside which a stamp is impossible."""
    max_latency: float = math.inf
    """s"""


class Trial:
    def __init__(self, entry: Entry, contestant: Contestant, inputs: Sequence[str]) -> None:
        self.entry, self.inputs, self._contestant = entry, inputs, contestant
        self.diagnostics: dict[str, dict[int, float]] = defaultdict(dict)
        """By name, then by stamp."""
        self._log, self._newest = AnswerLog(), -math.inf
        self.delivery = self._log.delivery(math.inf)
        self.online = self.final = self.delivery.online

    @property
    def account(self) -> Account:
        return self._contestant.account

    def feed(self, measurement: Measurement, now: int) -> Sequence[Estimate]:
        """Pass on a measurement. Its answers come back for other estimators, in order of stamp."""
        answers = self._contestant.feed(measurement, now)
        return [said for handover, said in answers if self._record(handover, said)]

    def finish(self, limits: TimeLimits) -> None:
        for handover, said in self._contestant.finish():
            self._record(handover, said)
        log, self._log = self._log, AnswerLog()
        delivery, account = log.delivery(limits.max_latency), self.account
        final = delivery.latest if account.final is None else account.final
        is_file = isinstance(self.entry.outside, TrajectorySettings)
        fault = (
            stray_stamp(log.stamps, limits.span, may_run_on=is_file)
            or stray_stamp(final.stamps, limits.span, may_run_on=is_file)
            or implausibility(delivery.delivered)
            or implausibility(final)
        )
        if fault:
            account.failure = account.failure or fault
        else:
            self.delivery, self.online, self.final = delivery, delivery.online, final
            account.warnings += tuple(delivery.warnings())
            if outside := int(is_outside(final.stamps, limits.span).sum()):
                account.warnings += (f"{outside:,} of its poses lie outside the drive, unscored.",)

    def close(self) -> None:
        self._contestant.close()

    def _record(self, handover: int, said: Estimate) -> bool:
        """Log an answer, and say whether it is the newest."""
        self._log.append(handover, said)
        if said.stamp < self._newest:
            return False
        self._newest = said.stamp
        for name, value in (said.diagnostics or {}).items():
            self.diagnostics[name][said.stamp] = value
        return True
