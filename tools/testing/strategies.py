"""Hypothesis strategies for motions, rigs, faults and cases, and the search over a strategy.

Each choice is from a short list of round numbers, the simplest first. So a counter-example shrinks
in few steps, to one that holds only what the failure needs.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import hypothesis
from hypothesis import Phase
from hypothesis import strategies as st
from hypothesis.errors import Flaky, Unsatisfiable
from hypothesis.strategies import DrawFn, SearchStrategy, sampled_from

from trailbed.tools.testing import stream_faults
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.motion import Motion, Segment, drivable
from trailbed.tools.testing.sensors import STREAMS, Rig, Sensor
from trailbed.tools.testing.stream_faults import OddVariance, StreamFault

Drawn = TypeVar("Drawn")

HALF_TURNS = (180, 179, -179, 175, -175, -180)
headings = sampled_from((0, 90, -90, 45, -135, 20, 110, -60, *HALF_TURNS))
noise_seeds = sampled_from((None, *range(4)))
CLOCKS = (1000, 1_000_000, 1_700_000_000, 4_000_000_000)
ORIGINS = (
    (0, 0, 0),  # The equator, on a border between UTM zones.
    (40, -84, 300),  # Another such border.
    (-17, 180, 0),  # The date line.
    (-34, 151, 50),
    (30, 90, 5000),
    (85, -40, 0),  # Beyond UTM.
)
OUTLIER_SIZES = {"imu": (5, -30), "wheels": (20, -100), "gps": (100, -10_000)}
DELAYS = (0.2, 0.4, 0.05)

_ORIENTATIONS = (
    (0, 0, 0),
    (180, 0, 0),
    (90, 0, 0),
    (0, 0, 90),
    (0, 0, 180),
    (90, 0, -90),
    (0, 90, 0),
    (20, -35, 130),
)


@st.composite
def motions(draw: DrawFn, *, slopes: bool = True, reversing: bool = True) -> Motion:
    """Draw a start pose and up to three segments. Without `slopes`, the axle stays at height 0."""
    tilts = sampled_from((0, 5, -5)) if slopes else st.just(0)
    first_tilts = sampled_from((0, 10, -10)) if slopes else st.just(0)
    segments = st.builds(
        Segment,
        duration=sampled_from((1, 2, 3)),
        speed=sampled_from((0, 1, 2, 3, 5, 0.2, *((-1, -2) if reversing else ()))),
        turn_deg=sampled_from((0, 10, -10, 45, -45, 90, -90)),
        pitch_deg=tilts,
        roll_deg=tilts,
    )
    coordinates = sampled_from((0, 10, -100, 2000))
    heights = sampled_from((0, 50) if slopes else (0,))
    return Motion(
        drivable(draw(st.lists(segments, min_size=1, max_size=3))),
        position=(draw(coordinates), draw(coordinates), draw(heights)),
        heading_deg=draw(headings),
        pitch_deg=draw(first_tilts),
        roll_deg=draw(first_tilts),
    )


@st.composite
def rigs(draw: DrawFn, *, mounts: bool = True, rates: Sequence[float] = (10, 20, 50, 100)) -> Rig:
    """Draw a rig, with IMU and wheels at `rates`. Without `mounts`, extrinsics are the identity."""

    def sensor(rates: Sequence[float], offsets: Sequence[float]) -> Sensor:
        offset = sampled_from(offsets if mounts else (0,))
        return Sensor(
            draw(sampled_from(rates)),
            (draw(offset), draw(offset), draw(offset)),
            phase=draw(sampled_from((0, 0.003))),
            latency=draw(sampled_from((0, 0, *DELAYS))),
        )

    orientation = draw(sampled_from(_ORIENTATIONS if mounts else _ORIENTATIONS[:1]))
    return Rig(
        imu=replace(sensor(rates, (0, 1, -0.5)), rpy_deg=orientation),
        wheels=sensor(rates, (0, -0.5)),
        gps=sensor((2, 1, 5, 10), (0, 1, -1, 2)),
        origin=draw(sampled_from((Rig().origin, *ORIGINS))),
    )


def times(start: float, end: float) -> SearchStrategy[float]:
    """Draw a whole or half second from `start` on, before `end`."""
    halves = range(math.ceil(2 * start), max(math.ceil(2 * end), math.ceil(2 * start) + 1))
    return sampled_from([half / 2 if half % 2 else half // 2 for half in halves])


def odd_variances(at: SearchStrategy[float]) -> SearchStrategy[OddVariance]:
    variances = sampled_from((0, -1, math.nan, math.inf, 1e308, 1e-12, 1e12))
    return st.builds(OddVariance, at, variances, sampled_from((None, 0, 2)))


@st.composite
def faults(draw: DrawFn, duration: float, streams: Sequence[str] = STREAMS) -> StreamFault:
    """Draw a fault of any kind on one of `streams`, in a motion that lasts `duration` seconds."""
    stream, at = draw(sampled_from(streams)), draw(times(0, duration))
    kinds: list[SearchStrategy[StreamFault]] = [
        st.just(stream_faults.Duplicate(stream, at)),
        sampled_from([stream_faults.Dropout(stream, at, gap) for gap in (0, 1, 5)]),
        sampled_from([stream_faults.Late(stream, at, by) for by in (*DELAYS, 5)]),
        sampled_from([stream_faults.Outlier(stream, at, size) for size in OUTLIER_SIZES[stream]]),
    ]
    if stream == "gps":
        kinds.append(odd_variances(st.just(at)))
    return draw(st.one_of(kinds))


@st.composite
def cases(
    draw: DrawFn,
    motions: SearchStrategy[Motion] = motions(),  # noqa: B008
    rigs: SearchStrategy[Rig] = rigs(),  # noqa: B008
    faulty: Sequence[str] = STREAMS,
) -> Case:
    """Draw a case with up to three faults on the `faulty` streams."""
    motion = draw(motions)
    drawn = draw(st.lists(faults(motion.duration, faulty), max_size=3)) if faulty else ()
    clocks = sampled_from((0, *CLOCKS))
    return Case(motion, draw(rigs), tuple(drawn), draw(noise_seeds), draw(clocks), draw(headings))


class _Found(Exception):
    pass


def find(
    strategy: SearchStrategy[Drawn],
    predicate: Callable[[Drawn], bool] = lambda _: True,
    *,
    examples: int = 1,
    seed: int = 0,
    shrink: bool = True,
) -> Drawn | None:
    """Return the simplest value found that satisfies `predicate`, which may `reject` a value.

    Only this function runs Hypothesis. It neither depends on the user's profile nor changes it.
    """
    found: list[Drawn] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def attempt(value: Drawn) -> None:
        if predicate(value):
            found.append(value)
            raise _Found

    with suppress(_Found, Flaky, Unsatisfiable):
        attempt()
    # Hypothesis ends by replaying its smallest example.
    return found[-1] if found else None
