"""Estimators that answer by a script, on drives that are simulated once."""

from dataclasses import replace
from functools import cache
from unittest import mock

import numpy as np

from trailbed.core.measurements import Estimate, Status
from trailbed.core.pose import Pose
from trailbed.scenarios import run
from trailbed.scenarios.engine.config import drives
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.sim.config import SimConfig
from trailbed.sim.simulation import simulate
from trailbed.system.estimator import Estimator, Frame
from trailbed.system.registry import ESTIMATORS

RATE, LATENCY = 20, 0.02
RIG = {"stereo": None, "imu": None, "rtk": {"rate": RATE, "latency": LATENCY}}
MUD = 30.0, 36.0
DRIVES = {
    "mud": {
        "route": {"shape": "loop", "length": 240},
        "events": [{"type": "slip", "surface": "sand", "from": "30 s", "to": "36 s"}],
    },
    # After the jump the vehicle passes its start.
    "kidnap": {
        "route": {"shape": "loop", "length": 100},
        "drive": {"laps": 2},
        "events": [{"type": "kidnap", "at": "12 s", "to": "70 m"}],
    },
}


@cache
def simulated(drive):
    return simulate(SimConfig.model_validate(DRIVES[drive] | {"rig": RIG}))


@cache
def true_answers(drive):
    """The true pose at each RTK stamp, and the index of the measurement that it answers."""
    recording = simulated(drive).recording
    truth = recording.truth.at(recording.streams["rtk"].stamps)
    return [
        (index, Estimate(int(stamp), truth.pose(index), velocity=truth.velocities[index]))
        for index, stamp in enumerate(truth.stamps)
    ]


def seconds(estimate):
    return estimate.stamp / 1e9


def shifted(script, offset):
    """`offset` gives the position error for a time in seconds."""

    def moved(said):
        position = said.pose.translation + np.asarray(offset(seconds(said)), float)
        return replace(said, pose=Pose(said.pose.rotation, position))

    return [(turn, moved(said)) for turn, said in script]


def silent(script, start, end):
    return [(turn, said) for turn, said in script if not start <= seconds(said) < end]


def lost(script, start, end):
    return [
        (turn, replace(said, status=Status.LOST) if start <= seconds(said) < end else said)
        for turn, said in script
    ]


def thinned(script, start, end, keep):
    """Every `keep`th answer in that time."""
    return [
        (turn, said)
        for turn, said in script
        if not start <= seconds(said) < end or round(seconds(said) * RATE) % keep == 0
    ]


def delayed(script, start, end, delay):
    turns = round(delay * RATE)
    return [(turn + turns * (start <= seconds(said) < end), said) for turn, said in script]


def scripted(script, claimed):
    """An estimator that gives each answer at its turn, or if that is taken, as soon as it can."""

    class Scripted(Estimator):
        needs, frame = ("rtk",), claimed

        def __init__(self, calibration, settings):
            self.turn, self.due = -1, sorted(script, key=lambda answer: answer[0])[::-1]

        def update(self, measurement):
            self.turn += 1
            return self.due.pop()[1] if self.due and self.due[-1][0] <= self.turn else None

    return Scripted


def run_scripts(drive, scripts, frame=Frame.WORLD, **keys):
    kinds = {label: scripted(script, frame) for label, script in scripts.items()}
    with (
        mock.patch.dict(ESTIMATORS, kinds),
        mock.patch.object(drives, "simulate", return_value=simulated(drive)),
    ):
        content = DRIVES[drive] | {"rig": RIG, "estimators": list(scripts)} | keys
        return run(build_scenario(content))
