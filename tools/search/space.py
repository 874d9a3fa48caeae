"""A scenario with some of its keys left open."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import product
from typing import Any

from trailbed.core.errors import InputError
from trailbed.core.formats.yaml_document import YamlDocument
from trailbed.scenarios import Scenario
from trailbed.scenarios.loading import read_scenario, resolve_at
from trailbed.scenarios.paths import anchored_at, with_paths_moved
from trailbed.tools.search.axes import Axis, Value

Point = tuple[float, ...]
"""For each axis, the share of the way from its low end to its high end."""
Content = dict[str, Any]
"""A scenario as it is written, with absolute paths."""


class Space:
    def __init__(
        self,
        source: str,
        axes: Sequence[Axis],
        estimators: Sequence[str] | None,
        overrides: Mapping[str, Any],
    ) -> None:
        """Raises `InputError` unless every corner is a valid scenario."""
        self._document, self._estimators = read_scenario(source), estimators
        self._overrides, self.axes = overrides, list(axes)
        self.corners: list[Point] = list(product((0.0, 1.0), repeat=len(axes)))
        self.scenario, *_ = [self._resolved(corner)[1] for corner in self.corners]
        checks = self.scenario.expect.keys() - self.scenario.known_failures.keys()
        checked = {name.partition(".")[0] for name in checks}
        self.labels = [each.label for each in self.scenario.estimators if each.label in checked]
        """Of the estimators that can fail a check."""
        if not self.labels:
            example = "--set 'expect.ekf-local.drift=< 5'"
            raise InputError(f"has no check that could fail. Add one, as in {example}.", source)
        self.axes = [replace(axis, is_whole=self._needs_whole_numbers(axis)) for axis in axes]

    def setting_at(self, point: Point) -> dict[str, Value]:
        return {
            axis.key: axis.value_at(share) for axis, share in zip(self.axes, point, strict=True)
        }

    def content_at(self, point: Point) -> Content:
        document, _ = self._resolved(point)
        return with_paths_moved(document.content, anchored_at(document.folder))

    def _resolved(self, point: Point) -> tuple[YamlDocument, Scenario]:
        return self._with(self.setting_at(point))

    def _with(self, setting: Mapping[str, Value]) -> tuple[YamlDocument, Scenario]:
        document = deepcopy(self._document)
        scenario = resolve_at(document, None, self._estimators, self._overrides, setting, "--vary")
        return document, scenario

    def _needs_whole_numbers(self, axis: Axis) -> bool:
        if axis.unit or not (axis.low.is_integer() and axis.high.is_integer()):
            return False
        try:
            self._with(
                self.setting_at(self.corners[0]) | {axis.key: min(axis.low, axis.high) + 0.5}
            )
        except InputError:
            return True
        return False
