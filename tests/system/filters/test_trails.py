"""The filters on whole drives, as medians over seeds that they were not tuned on."""

from statistics import median

import pytest

from trailbed.scenarios import load
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.tools.experiments.batch.batch import Batch

FILTERS = ["ekf-local", "ekf-global", "inertial-ekf"]
SEEDS = range(100, 120)


@pytest.mark.exhaustive
@pytest.mark.parametrize("route", ["narrow-trail", "slope-loop", "triangle-loop"])
def test_the_filters_match_the_paper_and_the_inertial_one_is_better_and_consistent(route):
    content = {"route": route, "rig": {"stereo": None}, "estimators": FILTERS}
    with Batch() as batch:
        outcomes = batch.run([build_scenario(content | {"seed": seed}) for seed in SEEDS])

    def typical(label, metric):
        return median(outcome.estimators[label].metrics[metric] for outcome in outcomes)

    assert all(outcome.passed for outcome in outcomes)
    assert min(typical(label, "coverage") for label in FILTERS) > 0.9
    assert typical("ekf-local", "drift") <= 2.0
    assert typical("inertial-ekf", "ate_rmse") < typical("ekf-global", "ate_rmse") <= 3.0
    assert typical("inertial-ekf", "final_ate_rmse") < typical("inertial-ekf", "ate_rmse")
    assert 0.5 <= typical("inertial-ekf", "nees") <= 2.0
    assert 0.5 <= typical("inertial-ekf", "final_nees") <= 2.0


@pytest.mark.exhaustive
def test_mud_costs_the_inertial_filter_at_most_a_third_of_what_it_costs_the_local_one():
    with Batch() as batch:
        muddy, dry = (
            batch.run(
                [
                    load(
                        "mud-without-gps",
                        seed=seed,
                        estimators=["ekf-local", "inertial-ekf"],
                        overrides=changes,
                    )
                    for seed in SEEDS
                ]
            )
            for changes in ({}, {"events": []})
        )

    def added(label):
        errors = (
            [each.estimators[label].metrics["ate_rmse"] for each in run] for run in (muddy, dry)
        )
        return median(with_mud - without for with_mud, without in zip(*errors, strict=True))

    assert added("ekf-local") > 1.0
    assert added("inertial-ekf") <= added("ekf-local") / 3
