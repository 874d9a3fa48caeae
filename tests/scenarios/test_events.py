"""Each event harms the estimator that it should, against the same seed without it."""

from functools import cache

import numpy as np
import pytest

from trailbed.scenarios import run
from trailbed.scenarios.engine.config.resolution import build_scenario

SEEDS = [21, *(pytest.param(seed, marks=pytest.mark.regression) for seed in (22, 23, 24))]
FILTERS = ("ekf-local", "ekf-global")
EVENTS = {
    "slip": {"type": "slip", "from": "30 m", "to": "70 m", "surface": "mud"},
    "kidnap": {"type": "kidnap", "at": "40 m", "to": "80 m"},
    "dropout": {"type": "dropout", "sensor": "gps", "from": "20 m"},
    "dusk": {"type": "lighting", "from": "3 s", "to": "7 s", "time_of_day": "20:15"},
}


@cache
def outcome(seed, estimators, length, *events):
    content = {
        "seed": seed,
        "route": {"shape": "open", "length": length},
        "rig": {"stereo": {"scale": 0.5, "rate": 10}},
        "events": [EVENTS[event] for event in events],
        "estimators": estimators,
    }
    return run(build_scenario(content)).estimators


@pytest.mark.parametrize("seed", SEEDS)
def test_mud_makes_dead_reckoning_overshoot(seed):
    clean, muddy = (outcome(seed, FILTERS, 120, *events)["ekf-local"] for events in ([], ["slip"]))
    assert muddy.online.distances()[-1] > clean.online.distances()[-1] + 3.0
    assert muddy.metrics["ate_max"] > clean.metrics["ate_max"] + 2.0


@pytest.mark.parametrize("seed", SEEDS)
def test_without_gps_the_global_filter_cannot_correct_for_mud(seed):
    corrected, blind = (
        outcome(seed, FILTERS, 120, *events)["ekf-global"]
        for events in (["slip"], ["slip", "dropout"])
    )
    assert blind.metrics["ate_max"] > corrected.metrics["ate_max"] + 2.0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_kidnapping_loses_dead_reckoning_for_good_and_the_gps_filter_for_a_while(seed):
    clean, taken = outcome(seed, FILTERS, 120), outcome(seed, FILTERS, 120, "kidnap")
    for label in FILTERS:
        assert taken[label].metrics["ate_max"] > clean[label].metrics["ate_max"] + 25.0
    assert "never recovered" in taken["ekf-local"].reasons["recovery_distance"]
    assert taken["ekf-global"].metrics["recovery_distance"] < 25.0


@pytest.mark.regression
@pytest.mark.parametrize("seed", SEEDS)
def test_dusk_starves_stereo_odometry_and_leaves_the_filter_as_it_was(seed):
    both = ("stereo-odometry", "ekf-local")
    clean, dark = outcome(seed, both, 30), outcome(seed, both, 30, "dusk")
    seeing, starved = clean["stereo-odometry"].metrics, dark["stereo-odometry"].metrics
    assert seeing["coverage"] > 0.99
    assert starved["ate_max"] > 2.0 * seeing["ate_max"]
    assert np.array_equal(dark["ekf-local"].online.positions, clean["ekf-local"].online.positions)
