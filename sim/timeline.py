"""How strongly each event acted over a drive. Sensors ask here what befell them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from trailbed.core.arrays import Floats, Stamps
from trailbed.core.randomness import random_stream
from trailbed.core.recording import Episode
from trailbed.core.time import to_stamp
from trailbed.sim.conditions import Conditions
from trailbed.sim.events import Event, Kidnap, LastingEvent, SensorEvent, WeatherEvent
from trailbed.sim.motion import TICK

Kind = TypeVar("Kind", bound=Event, covariant=True)
Wanted = TypeVar("Wanted", bound=Event)
NO_EFFECT = "never took effect: the drive did not pass its place or time."


@dataclass(frozen=True, eq=False)
class Effect(Generic[Kind]):
    event: Kind
    strengths: Floats
    """From 0 to 1, at each tick. The last one holds on."""
    repeat: int = 0
    """How many earlier events of the plan have the same `identity`."""
    origin: int = 0
    """The stamp of the first tick."""

    @property
    def identity(self) -> tuple[str, ...]:
        return tuple(str(getattr(self.event, key, "")) for key in ("type", "sensor", "start"))

    def at(self, stamps: Stamps | int) -> Floats:
        return self.strengths[np.clip((stamps - self.origin) // TICK, 0, len(self.strengths) - 1)]

    def random(self, seed: int, *names: str | int) -> np.random.Generator:
        """The event's own stream. It does not depend on the other events, or on its severity."""
        return random_stream(seed, "event", *self.identity, self.repeat, *names)

    def named(self, index: int) -> str:
        """For the start of a note."""
        return f"The {self.event.type} in events[{index}]"

    def episodes(self) -> list[Episode]:
        changes = np.flatnonzero(np.diff(self.strengths > 0.0, prepend=False, append=False))
        starts, ends = changes.reshape(-1, 2).T
        is_instant = not isinstance(self.event, LastingEvent)
        ends = starts if is_instant else np.minimum(ends, len(self.strengths) - 1)
        return [
            Episode(self.event.type, self.origin + start * TICK, self.origin + end * TICK)
            for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
        ]


class Timeline:
    def __init__(self, conditions: Conditions, effects: Sequence[Effect[Event]] = ()) -> None:
        self._conditions = conditions
        identities = [effect.identity for effect in effects]
        self._effects = [
            replace(effect, repeat=identities[:index].count(effect.identity))
            for index, effect in enumerate(effects)
        ]
        self._covers = [
            (episode.start, to_stamp(effect.event.covered) // 2)
            for effect in self.effects(Kidnap)
            for episode in effect.episodes()
        ]

    def effects(self, kind: type[Wanted], sensor: str | None = None) -> list[Effect[Wanted]]:
        """Those of one kind of event, in the plan's order. `sensor` narrows them to its own."""
        return [
            Effect(event, effect.strengths, effect.repeat, effect.origin)
            for effect in self._effects
            if isinstance(event := effect.event, kind)
            and (sensor is None or (isinstance(event, SensorEvent) and event.sensor == sensor))
        ]

    def conditions_at(self, stamp: int) -> Conditions:
        """Where events overlap, each acts on what the earlier ones in the plan have left."""
        conditions = self._conditions
        for effect in self._effects:
            if isinstance(effect.event, WeatherEvent) and (strength := effect.at(stamp)) > 0.0:
                conditions = effect.event.applied_to(conditions, float(strength))
        return conditions

    def are_cameras_covered(self, stamp: int) -> bool:
        return any(abs(stamp - jump) < reach for jump, reach in self._covers)

    def episodes(self) -> tuple[Episode, ...]:
        episodes = [episode for effect in self._effects for episode in effect.episodes()]
        return tuple(sorted(episodes, key=lambda episode: episode.start))
