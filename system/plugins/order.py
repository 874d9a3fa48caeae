"""What the host's process is told to run."""

from pathlib import Path
from typing import Any, NamedTuple

from trailbed.core.calibration import Calibration
from trailbed.system.estimator import Estimator
from trailbed.system.localizer import Localizer, with_map
from trailbed.system.plugins.locating import locate


class Order(NamedTuple):
    reference: str
    folder: Path
    label: str
    settings: dict[str, Any]
    calibration: Calibration
    timeout: float
    map: Path | None = None
    """For a localizer."""
    teaching: dict[str, Any] | None = None
    """The settings of the localizer's teacher, if that is what runs."""

    def build(self) -> Estimator:
        kind, context = locate(self.reference, self.folder), {"folder": self.folder}
        settings = kind.settings_type.model_validate(self.settings, context=context)
        if self.teaching is not None and issubclass(kind, Localizer):
            kind = kind.teacher(settings) or kind
            settings = kind.settings_type.model_validate(self.teaching, context=context)
        return with_map(kind, self.calibration, settings, self.map)
