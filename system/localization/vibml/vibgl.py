"""`vibgl`: global localization of single images (section 3.3)."""

from pathlib import Path

from trailbed.core.calibration import SensorKinds
from trailbed.core.measurements import Estimate, Measurement, Status
from trailbed.core.randomness import random_stream
from trailbed.system.localization.route_localizer import RepeatSideSettings, RouteLocalizer
from trailbed.system.localization.sensor_selection import (
    CameraSelector,
    is_image_folder,
    select_camera,
)
from trailbed.system.localization.vibml.ekf import RouteSurface
from trailbed.system.localization.vibml.map_builder import PlaceMapBuilder, PlaceMapSettings
from trailbed.system.localization.vibml.map_file import FORMAT, read_map
from trailbed.system.localization.vibml.place_recognition import PlaceVoter, VotingSettings
from trailbed.system.localizer import LocalizerSettings
from trailbed.system.recognition import NO_PLACE, RecognitionLog

_RANKS = ("first place (m)", "second place (m)", "third place (m)")


class VibglSettings(LocalizerSettings, RepeatSideSettings, VotingSettings, PlaceMapSettings):
    preset_folder = Path(__file__).parent / "presets" / "vibgl"
    map_format = FORMAT


class Vibgl(RouteLocalizer):
    """Recognizes the taught place in each single image, by the votes of a VG-RAM network."""

    settings_type = VibglSettings
    settings: VibglSettings
    taught_by = PlaceMapBuilder

    @classmethod
    def fitted(cls, settings: VibglSettings, sensors: SensorKinds) -> VibglSettings:
        camera = select_camera(settings.camera, sensors, calibrated=False)
        return settings.model_copy(update={"camera": camera})

    @classmethod
    def inputs(cls, settings: VibglSettings) -> tuple[str, ...]:
        return tuple(filter(None, [settings.camera]))

    def load_map(self, path: Path) -> None:
        route, settings = read_map(path, self.calibration.origin), self.settings
        self._camera = CameraSelector(settings.camera or "", settings.side)
        spacing = 1.0 if is_image_folder(self.calibration, self._camera.stream) else route.spacing
        self._voter = PlaceVoter(route.network, route.memories, route.places, spacing, settings)
        self._surface = RouteSurface(route, route.spacing)
        self._poses, self._stations = route.places.poses, route.places.stations
        self._log = RecognitionLog(route.places, (self._camera, route.camera))

    def update(self, frame: Measurement) -> Estimate | None:
        if not self.is_in_order(frame):
            return None
        rng = random_stream(self.settings.seed, "ties", frame.stamp)
        vote = self._voter.vote(self._camera.image(frame), rng)
        place, is_confident = int(vote.places[0]), vote.confidence >= self.settings.min_confidence
        self._log.add(frame.stamp, place if is_confident else NO_PLACE, vote.shares)
        covariance = self._surface.pose_covariance(self._surface.vote_covariance(place), place)
        status = Status.TRACKING if is_confident else Status.LOST
        ranking = dict(zip(_RANKS, self._stations[vote.places], strict=False))
        diagnostics = {"confidence": vote.confidence, **ranking}
        return Estimate(frame.stamp, self._poses.pose(place), covariance, status, diagnostics)
