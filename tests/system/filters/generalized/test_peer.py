"""The same model in filterpy, on a simulated drive with noise, slopes and lever arms."""

import numpy as np
import pytest

from trailbed.system.filters.generalized.estimators import GlobalEkf, LocalEkf
from trailbed.tools.bench.ekf_vs_filterpy import FilterpyEkf, measure_filter, ordered_log

ROUTE = {"shape": "open", "length": 40}
PLAIN = {"search_heading": False, "inputs": {"gps": {"gate": None}}}


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        (LocalEkf, {}),
        (LocalEkf, {"preset": "paper"}),
        (GlobalEkf, PLAIN),
        (GlobalEkf, {"preset": "paper"}),
    ],
)
def test_every_pose_and_covariance_is_filterpys(kind, given):
    settings = kind.settings_type.model_validate(given | {"rate": None})
    calibration, log = ordered_log(ROUTE, kind.inputs(settings))
    ours, peer = kind(calibration, settings), FilterpyEkf(calibration, settings)
    pairs = [(ours.update(each), peer.update(each)) for each in log]
    pairs = [pair for pair in pairs if pair[0] is not None and pair[0].tracked_pose is not None]
    assert len(pairs) > 0.9 * len(log) > 1000
    for part in (lambda each: each.pose.matrix(), lambda each: each.covariance):
        assert max(np.abs(part(one) - part(other)).max() for one, other in pairs) < 1e-9


def test_the_benchmark_races_two_filters_that_agree():
    peer, ours, ratio, gap = measure_filter(ROUTE)
    assert ratio.value == pytest.approx(peer.value / ours.value)
    assert gap.value < 1e-9
