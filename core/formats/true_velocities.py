"""Checks that the velocities which a log states for its ground truth can be taken as true."""

from dataclasses import replace

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.recording import Recording
from trailbed.core.time import NANOSECONDS
from trailbed.core.trajectory import Trajectory

_STANDSTILL = 0.01
"""m, chosen: a body that stays within this has not moved."""
_FASTEST = 1e4
"""m/s, beyond any vehicle"""
_WINDOW = NANOSECONDS
_POSITION_NOISE, _LARGEST_MISMATCH = 0.1, 0.25
"""m, plus a share of the displacement, by which a window's integrated velocity may be off."""
_MOST_MISMATCHED = 0.25
"""The share of the windows with motion. All of these limits are chosen."""


def are_filled_in(velocities: Floats, poses: Trajectory) -> bool:
    """A logger that has no velocity leaves NaN, or zeros although the body moves."""
    if not (np.abs(velocities) < _FASTEST).all():
        return False
    return bool(velocities.any() or np.ptp(poses.positions, axis=0).max() < _STANDSTILL)


def with_checked_velocities(recording: Recording) -> Recording:
    """Drop the truth's velocities, with a note, if they do not integrate to its displacements."""
    if (truth := recording.truth) is None or not _contradicts_itself(truth):
        return recording
    note = (
        "The truth's velocities do not match its positions, so they are not used. "
        "Are they in another frame or unit?"
    )
    return replace(recording, truth=replace(truth, velocities=None), notes=(*recording.notes, note))


def _contradicts_itself(truth: Trajectory) -> bool:
    if truth.velocities is None or len(truth) < 2:
        return False
    seconds = np.diff(truth.stamps)[:, None] / NANOSECONDS
    integrated = (truth.velocities[:-1] + truth.velocities[1:]) / 2.0 * seconds
    steps = np.stack([np.diff(truth.positions, axis=0), integrated])
    steps[:, np.diff(truth.legs()) > 0] = 0.0
    _, firsts = np.unique((truth.stamps[:-1] - truth.stamps[0]) // _WINDOW, return_index=True)
    by_window = np.add.reduceat(steps, firsts, axis=1)
    travel = np.linalg.norm(by_window, axis=2).max(axis=0)
    mismatch = np.linalg.norm(by_window[0] - by_window[1], axis=1)
    is_mismatched = mismatch > _POSITION_NOISE + _LARGEST_MISMATCH * travel
    return bool(is_mismatched.sum() > _MOST_MISMATCHED * np.sum(travel > _POSITION_NOISE))
