"""Sources that say where the vehicle is: a GPS, a localizer, or a place that is seen again."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from trailbed.core.arrays import Floats
from trailbed.core.pose import Pose
from trailbed.core.rotations import rotation_from_rpy, rpy_from_rotation
from trailbed.system.filters import allowances
from trailbed.system.filters.allowances import Wander
from trailbed.system.fusion.constraints import Influence, Sighting, sighted, skew
from trailbed.system.fusion.draft import Draft, Verdict, passes
from trailbed.system.fusion.mounting import hub_mount, with_floor
from trailbed.system.fusion.readings import Position
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.sources.moment import Moment
from trailbed.system.fusion.sources.trust import Trust

_LASTING_SHARE = 0.8
"""Of a pose's variance."""
_LASTING_ERRORS, _RENEWAL = [Wander(1.0, fading=1.0)] * 6, 0.1
_WORST_DEVIATION, _MOST_DOUBT = 0.6, 16.0
"""m, up to which a localizer's deviation is raised, and the surprise that counts for that"""
_NO_CLAIM = 1e3
"""m or rad. A deviation beyond this says no less, and would drown the others in rounding."""
_OTHER_PLACE, _OTHER_HEADING = 2.5, 0.5
"""m and rad. A vehicle that skids on snow is 0.3 rad off the heading that was taught."""


class Opinion(NamedTuple):
    """A claim beside what the graph expected. Restarts are decided on these."""

    source: str
    stamp: int
    measured: Floats
    expected: Floats
    variance: float
    """Along a level axis."""
    turn: float | None
    """rad, from the expected heading to the measured"""
    has_passed: bool
    is_used: bool

    @property
    def dissents(self) -> bool:
        """A localizer that is only a little off is believed less, and then passes."""
        return not self.has_passed and (self.turn is None or self.is_elsewhere)

    @property
    def is_elsewhere(self) -> bool:
        """Whether it is too far off for the source to be merely worse than it says."""
        is_far = math.dist(self.measured, self.expected) > _OTHER_PLACE
        return is_far or abs(self.turn or 0.0) > _OTHER_HEADING


class Judge:
    """Holds claims against a draft. It serves for one node."""

    def __init__(
        self,
        draft: Draft,
        moment: Moment,
        hub: Floats,
        settings: FusionSettings,
        trusts: Mapping[str, Trust],
    ) -> None:
        self.draft, self.moment, self._hub, self._settings = draft, moment, hub, settings
        self.trusts = defaultdict(Trust, trusts)
        self.opinions: list[Opinion] = []

    def weigh_fix(self, source: str, stamp: int, fix: Position, lever: Floats) -> None:
        """Of an antenna at `lever` on the body."""
        slow = 1.0 / self._settings.gps_correlation_time
        wanders = [Wander(1.0, fading=slow)] * 3
        wanders += [Wander(1.0, fading=slow * allowances.GPS_QUICKNESS)] * 3
        errors = self.draft.slow_error(source, wanders, self.moment.seconds)
        shares = np.sqrt([allowances.GPS_SLOW_SHARE, allowances.GPS_QUICK_SHARE])
        lasting = Influence(errors, np.kron(shares, np.linalg.cholesky(fix.covariance)))
        unreported = allowances.unreported_variance(self.moment.speed**2) * np.eye(3)
        sighting = self._sighting(stamp, fix.point, None, lever)
        share = self.trusts[source].white_share
        surprise = self._weigh(
            source, stamp, sighting, [lasting], share * fix.covariance + unreported
        )
        if self.opinions[-1].is_used:
            share = allowances.learnt_white_share(share, surprise)
            self.trusts[source] = self.trusts[source]._replace(white_share=share)

    def weigh_pose(
        self,
        source: str,
        stamp: int,
        pose: Pose,
        covariance: Floats,
        *,
        has_hubs_axes: bool = False,
    ) -> None:
        """Of the body. Its error mostly belongs to the place, and changes only as it drives on."""
        shrinking = (_NO_CLAIM / np.sqrt(covariance.diagonal())).clip(max=1.0)
        covariance = covariance * np.outer(shrinking, shrinking)
        stated = float(covariance.diagonal()[:2].mean()) + allowances.MOUNT_OFFSET**2
        gain = min(self.trusts[source].gain, max(_WORST_DEVIATION**2 / stated, 1.0))
        covariance = with_floor(gain * covariance, self._settings)
        size = math.sqrt(gain * stated)
        # Level axes, or an unknown height would leak into the position as the vehicle pitches.
        axes = np.kron(np.eye(2), rotation_from_rpy(0.0, 0.0, rpy_from_rotation(pose.rotation)[2]))
        trust = self.trusts[source].stating(axes.T @ covariance @ axes, size, self.moment.travelled)
        self.trusts[source] = trust
        errors = self.draft.slow_error(source, _LASTING_ERRORS, trust.clock, _RENEWAL)
        root = np.linalg.cholesky(_LASTING_SHARE * trust.usual)
        lasting = [Influence(errors, axes @ root @ axes.T)]
        if not has_hubs_axes:
            by_mount = np.vstack([pose.rotation @ skew(self._hub), pose.rotation])
            lasting.append(Influence(hub_mount(self.draft, self._settings), by_mount))
        noise = (1.0 - _LASTING_SHARE) * covariance
        noise += self.moment.reckoning.unmeasured(self.moment.age(stamp))
        sighting = self._sighting(stamp, pose.translation, pose.rotation, np.zeros(3))
        surprise = self._weigh(source, stamp, sighting, lasting, noise)
        if self.moment.is_placed and not self.opinions[-1].is_elsewhere:
            # Quick to doubt, and slow to believe again.
            gain = max(gain * min(surprise, _MOST_DOUBT) ** (0.5 if surprise > 1.0 else 0.05), 1.0)
        self.trusts[source] = self.trusts[source]._replace(gain=gain)

    def _sighting(
        self, stamp: int, point: Floats, rotation: Floats | None, lever: Floats
    ) -> Sighting:
        node_from_hub, age = self.moment.node_from_hub(stamp), self.moment.age(stamp)
        arm = node_from_hub.transformFrom(lever - self._hub)
        arm = arm + age * self.moment.reckoning.path.end_velocity
        if rotation is not None:
            rotation = rotation @ node_from_hub.rotation().matrix().T
        return Sighting(point, rotation, arm, age)

    def _weigh(
        self,
        source: str,
        stamp: int,
        sighting: Sighting,
        lasting: Sequence[Influence],
        noise: Floats,
    ) -> float:
        """The first of `lasting` is its own error. Returns the surprise per degree of freedom."""
        draft = self.draft
        probe = draft.probe(sighted(draft.keys, sighting, lasting))
        has_passed = is_used = False
        surprise = probe.surprise(noise)
        if self.moment.is_placed:
            has_passed = passes(surprise, len(noise), self._settings.gate)
            self.trusts[source] = trust = self.trusts[source].after(has_passed)
            is_used = has_passed and not trust.owed
            draft.verdicts.append(Verdict(source, stamp, surprise, len(noise), is_used))
        if is_used:
            draft.accept(probe, noise)

        measured, turn = sighting.position, None
        if sighting.rotation is not None:
            axes = draft.values.atPose3(draft.keys.pose).rotation().matrix()
            change = sighting.rotation @ axes.T
            turn = math.atan2(change[1, 0] - change[0, 1], change[0, 0] + change[1, 1])
        own = lasting[0].matrix
        variance = float((noise + own @ own.T).diagonal()[:2].max())
        expected = measured + probe.residual[:3]
        self.opinions.append(
            Opinion(source, stamp, measured, expected, variance, turn, has_passed, is_used)
        )
        return surprise / len(noise)
