"""Making the next node: the motion first, and then each source in turn.

The odometry goes before the wheels, since its failures are gross and slip is not.
"""

import math
from collections.abc import Callable, Sequence

import gtsam
import numpy as np

from trailbed.core.calibration import Calibration
from trailbed.system.filters.reported_noise import usable_covariance
from trailbed.system.fusion.alibi import unwatched_after
from trailbed.system.fusion.constraints import Keys
from trailbed.system.fusion.draft import Draft
from trailbed.system.fusion.inbox import Stretch
from trailbed.system.fusion.link import Anchor, Link, Memory, Record
from trailbed.system.fusion.motion import Mover, Start
from trailbed.system.fusion.mounting import hub_mount
from trailbed.system.fusion.reckoning import Node, Reckoner
from trailbed.system.fusion.settings import FusionSettings
from trailbed.system.fusion.sources.absolute import Judge, Opinion
from trailbed.system.fusion.sources.moment import Moment
from trailbed.system.fusion.sources.odometry import Odometry
from trailbed.system.fusion.sources.revisits import Past, weigh_revisit
from trailbed.system.fusion.sources.rolling import face_forward
from trailbed.system.fusion.sources.wheels import Wheels
from trailbed.system.fusion.variables import value_of
from trailbed.system.fusion.window import Window

_SURE_SPEED = 2.0
"""m/s. With a greater deviation of its speed, it gives no pose."""
_FIRST_SPEED, _FIRST_SHARE = 0.1, 0.05
"""The same for a first pose: m/s, and a share of the speed."""
_UNSTATED = np.diag(np.repeat([0.3, 0.02], 3) ** 2)
"""The covariance of a localizer that gives none."""


class Linker:
    def __init__(
        self,
        calibration: Calibration,
        settings: FusionSettings,
        period: float,
        warn: Callable[[str], None],
    ) -> None:
        self._calibration, self._settings, self._warn = calibration, settings, warn
        self.reckoner = Reckoner(calibration, settings)
        self._mover, body_from_hub = Mover(self.reckoner, settings), self.reckoner.body_from_hub
        self._most_layers = math.ceil(settings.window / period)
        self._odometry = self._wheels = None
        if settings.odometry is not None:
            self._odometry = Odometry(settings.odometry, body_from_hub, settings)
        if settings.wheels is not None:
            wheels = calibration.sensors[settings.wheels]
            mount = body_from_hub.inverse() @ wheels.body_from_sensor
            self._wheels = Wheels(settings.wheels, mount, wheels.rate, settings)

    def link(
        self,
        last: Link | None,
        stretch: Stretch,
        past: Past,
        start: Start | None = None,
        imu_doubt: float = 0.0,
    ) -> Link:
        """A function of its arguments alone, so that any stretch can be gone over again."""
        if last is None:
            node, memory, window = self._mover.first_node(stretch), Memory(), Window.empty()
            number, start = 0, start or Start(node.pose, not self._settings.is_global)
        else:
            node, memory, window = last.node, last.memory, last.window
            number = last.record.number + 1
        draft = Draft(window, memory.slow_errors, number)
        hub_mount(draft, self._settings)
        reckoning = self.reckoner.reckon(node, stretch)
        if start is None:
            assert last is not None
            roughness = self._mover.carry(draft, node, reckoning, memory.roughness, imu_doubt)
            memory, is_placed = memory._replace(roughness=roughness), last.record.is_placed
        else:
            self._mover.begin(draft, start, node, stretch)
            trusts = {name: trust.elsewhere() for name, trust in memory.trusts.items()}
            memory = memory._replace(trusts=trusts, unwatched=None, unknown=start.unknown)
            is_placed = start.is_placed

        seconds = memory.seconds + stretch.duration
        travelled = memory.travelled + float(np.linalg.norm(reckoning.path.positions[-1]))
        moment = Moment(stretch, reckoning, seconds, travelled, start is not None, is_placed)
        memory = self._weigh_motion(draft, moment, memory)
        hub = self.reckoner.body_from_hub.translation
        judge = Judge(draft, moment, hub, self._settings, memory.trusts)
        self._weigh_places(judge, past)
        memory = memory._replace(
            slow_errors=draft.slow_errors, trusts=judge.trusts, seconds=seconds, travelled=travelled
        )
        unwatched = unwatched_after(memory.unwatched, stretch, memory.trail, judge.opinions)
        memory = memory._replace(unwatched=unwatched)
        return self._finished(draft, moment, memory, judge.opinions, imu_doubt)

    def _weigh_motion(self, draft: Draft, moment: Moment, memory: Memory) -> Memory:
        if self._odometry is not None:
            memory = memory._replace(trail=self._odometry.weigh(draft, moment, memory.trail))
        if self._wheels is not None:
            memory = memory._replace(grip=self._wheels.weigh(draft, moment, memory.grip))
        is_reckoned = draft.verdicts or (self._odometry and moment.reckoning.is_inertial)
        if not is_reckoned and not moment.is_start:
            face_forward(draft, moment, self.reckoner.body_from_hub.inverse())
        return memory

    def _weigh_places(self, judge: Judge, past: Past) -> None:
        settings, stretch = self._settings, judge.moment.stretch
        for name in settings.pose_sources:
            # A localizer's errors are alike within a stretch, so its last pose stands for all.
            estimates = stretch.news(name).readings
            if said := next((each for each in reversed(estimates) if each.tracked_pose), None):
                stated = _UNSTATED if said.covariance is None else said.covariance
                covariance = usable_covariance(stated, name, self._warn)
                judge.weigh_pose(name, said.stamp, said.pose, covariance)
        if settings.gps is not None:
            lever = self._calibration.sensors[settings.gps].body_from_sensor.translation
            for stamp, fix in zip(*stretch.news(settings.gps), strict=True):
                judge.weigh_fix(settings.gps, stamp, fix, lever)
        if settings.odometry is not None:
            weigh_revisit(judge, settings.odometry, self.reckoner.body_from_hub, past)

    def _finished(
        self,
        draft: Draft,
        moment: Moment,
        memory: Memory,
        opinions: Sequence[Opinion],
        imu_doubt: float,
    ) -> Link:
        keys, stretch, anchor = draft.keys, moment.stretch, memory.anchor
        window = draft.window(self._most_layers, (anchor and anchor.key, memory.trail.key))
        node = _node_of(window.values, keys)
        forward = node.pose.rotation().matrix()[:, 0]
        speed_deviation = math.sqrt(forward @ window.spread.of(keys.velocity) @ forward)
        is_sure = self._is_sure(node, speed_deviation, memory, keys, moment)
        if is_sure and moment.is_placed and not memory.has_tracked:
            anchor = None if self._settings.is_global else Anchor(keys.pose, node.pose)
            memory = memory._replace(has_tracked=True, anchor=anchor)
        record = Record(
            draft.number,
            stretch.start,
            stretch.end,
            moment.reckoning.path,
            node.pose,
            window.spread.of(keys.pose),
            [draft.substitutes.get(*each) for each in enumerate(draft.factors)],
            {key: value_of(window.values, key) for key in draft.new_keys},
            draft.verdicts,
            moment.is_start,
            moment.is_placed,
            imu_doubt,
            is_sure,
        )
        return Link(record, stretch, node, window, memory, opinions, speed_deviation)

    def _is_sure(
        self, node: Node, speed_deviation: float, memory: Memory, keys: Keys, moment: Moment
    ) -> bool:
        has_imu = self._settings.imu is not None
        is_inertial = moment.reckoning.is_inertial or (has_imu and moment.is_start)
        if not is_inertial and memory.trail.key == keys.pose:
            return True
        if not is_inertial or memory.has_tracked or self._settings.is_global:
            return speed_deviation < _SURE_SPEED
        # The first pose makes the frame, so its error would stay in all the others.
        return speed_deviation < _FIRST_SPEED + _FIRST_SHARE * abs(node.own_velocity[0])


def _node_of(values: gtsam.Values, keys: Keys) -> Node:
    return Node(
        values.atPose3(keys.pose), values.atVector(keys.velocity), values.atConstantBias(keys.bias)
    )
