"""`fusion` on a Husky's bag and on a KITTI drive."""

import pytest

from trailbed.scenarios import load, run

pytestmark = pytest.mark.regression


def test_on_the_husky_it_follows_the_gps_track(husky):
    found = run(load(husky.bag, rig=husky.rig, estimators=["fusion"])).estimators["fusion"]
    print(found.metrics, found.warnings)
    assert found.metrics["gps_fit"] < 2.5
    assert found.metrics["coverage"] > 0.95


def test_on_kitti_it_needs_no_gps_to_keep_up_with_its_odometry(kitti_raw, tmp_path):
    (path := tmp_path / "kitti.yaml").write_text(
        f"recording: {kitti_raw}\nestimators: [fusion, {{name: fusion, label: blind, gps: null}}]"
    )
    found = run(path).estimators
    print({label: (each.metrics, each.warnings) for label, each in found.items()})
    assert found["fusion"].metrics["ate_rmse"] < 0.05, "one unit is both its GPS and the truth"
    assert found["blind"].metrics["ate_rmse"] < 1.1 * found["stereo-slam"].metrics["ate_rmse"]
