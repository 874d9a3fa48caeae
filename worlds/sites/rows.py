"""Refuses a GPX track whose parallel rows lie too close to turn from one into the next."""

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.polyline import lengths_so_far, points_at
from trailbed.core.settings import SettingError
from trailbed.worlds.route import MIN_RADIUS, too_tight

_STEP = 0.5
"""m"""
_ALONG_ROWS = np.arange(8.0, 21.0, 2.0)
"""m before and after a turn, at which its two rows are compared"""
_PARALLEL = 0.5
"""m, by which the rows' spacing may vary"""
_SAME_ROW = 1.0
"""m, within which a track comes back the way that it went"""


def refuse_close_rows(points: Floats, length: float | None, name: str) -> None:
    """Check the first `length` metres of the (N, 2) track, east and north of its start."""
    whole = lengths_so_far(points)[-1]
    turns = np.arange(_ALONG_ROWS[-1], min(whole - _ALONG_ROWS[-1], length or whole), _STEP)
    before, after = (
        np.array([points_at(points, turns + sign * each) @ [1.0, 1j] for each in _ALONG_ROWS])
        for sign in (-1.0, 1.0)
    )
    # The real part lies along the row, and is 0 in the middle of the turn.
    gaps = (after - before) * np.exp(-1j * np.angle(before[0] - before[-1]))
    spacings = np.abs(gaps.imag)
    is_row = (np.ptp(spacings, axis=0) < _PARALLEL) & (np.abs(gaps.real).max(axis=0) < 2 * _STEP)
    radii = spacings.mean(axis=0).round(1) / 2.0
    too_close = np.flatnonzero(is_row & (radii > _SAME_ROW / 2.0) & (radii < MIN_RADIUS))
    if len(too_close):
        first = too_close[0]
        problem = too_tight(points_at(points, turns[[first]])[0], radii[first])
        advice = 'Skip rows, or give a "length" that ends before that.'
        raise SettingError(f"between two rows of {name}, {problem} {advice}", "gpx")
