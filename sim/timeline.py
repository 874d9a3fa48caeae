"""The strength of each event over a drive. Sensor models look their faults up here."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, cast

import numpy as np

from trailbed.core.arrays import Floats, Mask, Stamps
from trailbed.core.randomness import random_stream
from trailbed.core.recording import EventInterval
from trailbed.core.time import to_stamp
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.events.event_types import Kidnap, Slip, WeatherEvent
from trailbed.sim.events.triggers import Event, LastingEvent
from trailbed.sim.motion import TICK, TICK_RATE

Kind = TypeVar("Kind", bound=Event, covariant=True)
Wanted = TypeVar("Wanted", bound=Event)
_NO_EFFECT = "never took effect: the drive did not reach its distance or time."


@dataclass(frozen=True, eq=False)
class Effect(Generic[Kind]):
    """One event with its strength over time."""

    event: Kind
    strengths: Floats  # From 0 to 1, at each tick. The last one is held.
    repeat: int = 0  # The number of earlier events with the same `identity`
    origin: int = 0  # The stamp of the first tick

    @property
    def identity(self) -> tuple[str, ...]:
        return tuple(str(getattr(self.event, key, "")) for key in ("type", "sensor", "start"))

    def at(self, stamps: Stamps | int) -> Floats:
        return self.strengths[np.clip((stamps - self.origin) // TICK, 0, len(self.strengths) - 1)]

    def random(self, seed: int, *names: str | int) -> np.random.Generator:
        """Return the event's random stream, which neither other events nor its severity change."""
        return random_stream(seed, "event", *self.identity, self.repeat, *names)

    def intervals(self) -> list[EventInterval]:
        changes = np.flatnonzero(np.diff(self.strengths > 0.0, prepend=False, append=False))
        starts, ends = changes.reshape(-1, 2).T
        is_instant = not isinstance(self.event, LastingEvent)
        ends = starts if is_instant else np.minimum(ends, len(self.strengths) - 1)
        stamps = self.origin + TICK * np.column_stack([starts, ends])
        return [EventInterval(self.event.type, start, end) for start, end in stamps.tolist()]


def sample_effects(
    events: Sequence[Event],
    stations: Floats,
    jumps: Mapping[int, int],
    origin: int = 0,
    slip_contact: Callable[[Slip, Floats, Floats], Mask] | None = None,
) -> list[Effect[Event]]:
    """Evaluate each event at every tick from the stamp `origin`, given the station at each.

    `jumps` has the stamp of each kidnapping that happened, by its index in `events`. In a simulated
    drive, a slip counts as active wherever `slip_contact` finds a wheel in its zone.
    """
    times = np.arange(len(stations)) / TICK_RATE
    strengths = np.zeros((len(events), len(times)))
    for index, event in enumerate(events):
        if slip_contact and isinstance(event, Slip):
            strengths[index] = slip_contact(event, times, stations)
        elif isinstance(event, LastingEvent):
            strengths[index] = event.strength(times, stations)
        elif index in jumps:
            strengths[index, (jumps[index] - origin) // TICK] = 1.0
    return [Effect(event, strengths[index], origin=origin) for index, event in enumerate(events)]


class Timeline:
    """All effects of a drive, in the order of its events."""

    def __init__(self, conditions: Conditions, effects: Sequence[Effect[Event]] = ()) -> None:
        self._conditions = conditions
        identities = [effect.identity for effect in effects]
        self._effects = [
            replace(effect, repeat=identities[:index].count(effect.identity))
            for index, effect in enumerate(effects)
        ]
        self._blackouts = [
            (interval.start, to_stamp(effect.event.covered) // 2)
            for effect in self.effects(Kidnap)
            for interval in effect.intervals()
        ]

    def effects(
        self, kind: type[Wanted], sensor: str | None = None, side: str | None = None
    ) -> list[Effect[Wanted]]:
        """Return the effects of one type of event, optionally on one sensor or camera side only."""
        return [
            cast(Effect[Wanted], effect)
            for effect in self._effects
            if isinstance(effect.event, kind)
            and (sensor is None or getattr(effect.event, "sensor", None) == sensor)
            and (side is None or getattr(effect.event, "side", None) in (side, "both"))
        ]

    def conditions_at(self, stamp: int) -> Conditions:
        """Apply the active weather events to the drive's conditions, one after the other."""
        conditions = self._conditions
        for effect in self._effects:
            if isinstance(effect.event, WeatherEvent) and (strength := effect.at(stamp)) > 0.0:
                conditions = effect.event.applied_to(conditions, float(strength))
        return conditions

    def are_cameras_covered(self, stamp: int) -> bool:
        return any(abs(stamp - jump) < half_width for jump, half_width in self._blackouts)

    def notes(self, remark: Callable[[Event], str | None]) -> Iterator[str]:
        """Yield a note on each event that was never active, or that `remark` has an ending for."""
        for index, effect in enumerate(self._effects):
            if ending := remark(effect.event) if effect.strengths.any() else _NO_EFFECT:
                yield f"The {effect.event.type} in events[{index}] {ending}"

    def episodes(self) -> tuple[EventInterval, ...]:
        """Return the intervals of all events by their start, for `Recording.episodes`."""
        intervals = [interval for effect in self._effects for interval in effect.intervals()]
        return tuple(sorted(intervals, key=lambda interval: interval.start))
