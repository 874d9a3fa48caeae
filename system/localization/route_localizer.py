"""The base class of the built-in localizers, and the settings that they share."""

from collections.abc import Mapping

from pydantic import Field

from trailbed.core.arrays import Floats
from trailbed.core.measurements import Estimate, Status
from trailbed.core.pose import Pose
from trailbed.core.settings import SettingError, Settings
from trailbed.system.estimator import Frame
from trailbed.system.localization.sensor_selection import Side
from trailbed.system.localizer import Localizer
from trailbed.system.recognition import Recognition, RecognitionLog


class RepeatSideSettings(Settings):
    side: Side = Field(Side.LEFT, description="Which image of a stereo pair is localized.")


def require_hysteresis(found_confidence: float, lost_confidence: float) -> None:
    if lost_confidence > found_confidence:
        problem = f'must not be above "found_confidence", which is {found_confidence:g}'
        raise SettingError(problem, "lost_confidence")


class RouteLocalizer(Localizer):
    """Localizes in a `RouteMap`, and logs the recognized places. `load_map` creates the log."""

    frame = Frame.WORLD
    _log: RecognitionLog
    _has_tracked = False

    def recognition(self) -> Recognition:
        return self._log.recognition()

    def _tracking(
        self, stamp: int, pose: Pose, covariance: Floats, diagnostics: Mapping[str, float]
    ) -> Estimate:
        self._has_tracked = True
        return Estimate(stamp, pose, covariance, diagnostics=diagnostics)

    def _not_tracking(self, stamp: int, diagnostics: Mapping[str, float]) -> Estimate:
        status = Status.LOST if self._has_tracked else Status.INITIALIZING
        return Estimate(stamp, None, None, status, diagnostics)
