import pytest

from trailbed.scenarios import load
from trailbed.scenarios.engine.scoring.metric_registry import (
    Group,
    names_in,
)

COUNTED = '''
from pathlib import Path
from offsets import EAST
from trailbed.core.measurements import Estimate
from trailbed.core.pose import Pose
from trailbed.system.estimator import Estimator, Frame

class Counted(Estimator):
    """Notes each run that it finishes, and the file that it came from."""
    needs, frame = ("rtk",), Frame.WORLD

    def update(self, said):
        return Estimate(said.stamp, Pose.from_rpy([EAST, 0, 0]) @ said.pose)

    def finish(self):
        with open({tally!r}, "a") as tally:
            print(__file__, file=tally)
'''


class Project:
    """A user's folder with a short drive and an estimator of their own."""

    def __init__(self, folder):
        self.folder, self.path, self._tally = folder, folder / "drive.yaml", folder / "tally"
        self._tally.touch()
        (folder / "counted.py").write_text(COUNTED.format(tally=str(self._tally)))
        (folder / "offsets.py").write_text("EAST = 1.0")
        self.path.write_text(
            "route: {shape: open, length: 12}\nrig: {stereo: null}\n"
            "estimators: [ekf-local, 'counted.py:Counted']\n"
        )

    def scenarios(self, seeds, **options):
        return [load(self.path, seed=seed, **options) for seed in seeds]

    def runs(self):
        return self._tally.read_text().splitlines()

    @staticmethod
    def numbers(outcomes):
        return [
            {
                label: {**found.metrics, **dict.fromkeys(names_in(Group.COST))}
                for label, found in outcome.estimators.items()
            }
            for outcome in outcomes
        ]


@pytest.fixture
def project(tmp_path):
    (tmp_path / "project").mkdir()
    return Project(tmp_path / "project")
