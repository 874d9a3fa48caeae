"""The interface of estimators that localize in the map of an earlier drive."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from trailbed.core.calibration import Calibration
from trailbed.core.errors import InputError
from trailbed.core.formats.map_format import MapFormat
from trailbed.core.measurements import Measurement
from trailbed.core.settings import ExistingPath, SettingError, Settings
from trailbed.system.estimator import Estimator

MAP_FILE = "map.npz"


class LocalizerSettings(Settings):
    map_format: ClassVar[MapFormat | None] = None
    """With it, a file that is no such map is refused before the drive."""

    map: ExistingPath | None = Field(None, description="A map that an earlier run stored.")

    def check_map(self) -> None:
        """Raise `SettingError` if `map` is a file of another format."""
        try:
            if self.map is not None and self.map_format is not None:
                self.map_format.recognize(self.map)
        except InputError as error:
            raise SettingError(f'"{self.map}" {error.problem}', "map") from None


class Localizer(Estimator):
    """Before its first measurement it is given a map: that of its settings, or its teacher's."""

    settings_type: ClassVar[type[Settings]] = LocalizerSettings
    taught_by: ClassVar[type[Estimator] | None] = None
    """Is fed the teach drive, and then saves the map as its `map_file`. Of the localizer's
    settings it gets those that its own `settings_type` has, and the map depends on no others."""
    _latest_view: int | None = None

    @classmethod
    def teacher(cls, settings: Any) -> type[Estimator] | None:
        """Give `taught_by`, unless the settings name a map."""
        return cls.taught_by if settings.map is None else None

    def is_in_order(self, view: Measurement) -> bool:
        """Say whether an image or a scan is later than all earlier ones, and warn if not."""
        if self._latest_view is not None and view.stamp <= self._latest_view:
            self.warn(
                f'Measurements of "{view.stream}" that arrive after a later one are left out.'
            )
            return False
        self._latest_view = view.stamp
        return True

    @abstractmethod
    def load_map(self, path: Path) -> None: ...


def with_map(
    kind: type[Estimator], calibration: Calibration, settings: Settings, path: Path | None
) -> Estimator:
    """Construct an estimator, and load its map if it is a localizer."""
    # Its own copy, since a frozen model may hold lists.
    estimator = kind(calibration, settings.model_copy(deep=True))
    if isinstance(estimator, Localizer) and path is not None:
        estimator.load_map(path)
    return estimator
