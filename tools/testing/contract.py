"""The pytest base class that checks a user's filter against every law."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import pytest
from hypothesis.strategies import SearchStrategy
from pydantic import ValidationError

from trailbed.core.errors import InputError, unknown
from trailbed.core.settings import SettingError, Settings
from trailbed.system.estimator import Estimator
from trailbed.tools.testing import strategies
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.counterexample import failure_report, search
from trailbed.tools.testing.filter_run import Inconclusive, Violation
from trailbed.tools.testing.filter_under_test import FilterUnderTest, Tolerances
from trailbed.tools.testing.laws import LAWS
from trailbed.tools.testing.laws.law import Law
from trailbed.tools.testing.motion import Motion
from trailbed.tools.testing.sensors import Rig

_VALIDATED: dict[type, FilterUnderTest] = {}


class FilterContract:
    """Derive a class whose name starts with `Test`, and pytest runs a test for each law."""

    estimator: ClassVar[type[Estimator]]
    settings: ClassVar[Settings | Mapping[str, Any]] = {}  # an instance, or as in a scenario
    gated: ClassVar[Collection[str]] = ()  # the streams in which it rejects outliers
    waived: ClassVar[Mapping[str, str]] = {}  # the laws to skip, each with the reason
    tolerances: ClassVar[Tolerances] = Tolerances()
    motions: ClassVar[SearchStrategy[Motion]] = strategies.motions()
    rigs: ClassVar[SearchStrategy[Rig]] = strategies.rigs()
    examples: ClassVar[int] = 30  # cases for each law, not counting inconclusive ones
    seed: ClassVar[int] = 0

    @pytest.mark.parametrize("law", LAWS)
    def test_law(self, law: str) -> None:
        """Search for a counter-example to a law, and fail with the smallest one found."""
        contract = type(self)
        with _reporting(contract, law):
            tested = _filter_under_test(contract)
            if law in self.waived:
                pytest.skip(f"{contract.__name__}: {law} is waived: {self.waived[law]}")
            if violation := search(tested, _applicable(contract, law), self.examples, self.seed):
                raise violation

    @classmethod
    def check(cls, law: str, case: Case) -> None:
        """Fail the test unless the filter satisfies a law in this one case."""
        with _reporting(cls, law):
            try:
                if violation := _applicable(cls, law).violation(_filter_under_test(cls), case):
                    raise violation
            except Inconclusive:
                pytest.skip(f"{cls.__name__}: this case is inconclusive for {law}")


@contextmanager
def _reporting(contract: type[FilterContract], law: str) -> Iterator[None]:
    """Turn the kit's exceptions into a pytest failure without the kit's own traceback."""
    try:
        yield
    except InputError as error:
        text = f"{contract.__name__}: {error}"
    except Inconclusive:
        text = f"{contract.__name__}: every case was inconclusive for {law}"
    except Violation as violation:
        text = failure_report(_filter_under_test(contract), LAWS[law], violation, contract.__name__)
    else:
        return
    raise pytest.fail.Exception(text, pytrace=False) from None


def _applicable(contract: type[FilterContract], name: str) -> Law:
    if name not in LAWS:
        raise InputError(unknown("law", name, LAWS))
    if reason := LAWS[name].skip_reason(_filter_under_test(contract)):
        pytest.skip(f"{contract.__name__}: {name} does not apply: {reason}")
    return LAWS[name]


def _filter_under_test(contract: type[FilterContract]) -> FilterUnderTest:
    """Validate a test class. The result is cached, so that its laws probe the filter only once."""
    if contract in _VALIDATED:
        return _VALIDATED[contract]

    def require(name: str, holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"`{name}` must be {what}")

    estimator = getattr(contract, "estimator", None)
    is_estimator = isinstance(estimator, type) and issubclass(estimator, Estimator)
    require("estimator", is_estimator, "a subclass of trailbed.system.estimator.Estimator")
    require("waived", isinstance(contract.waived, Mapping), 'a mapping: {"law": "reason"}')
    require("tolerances", isinstance(contract.tolerances, Tolerances), "a Tolerances(...)")
    require("examples", isinstance(contract.examples, int) and contract.examples > 0, "1 or more")
    for name in ("motions", "rigs"):
        is_strategy = isinstance(getattr(contract, name), SearchStrategy)
        require(name, is_strategy, f"a strategy, such as {name}()")
    for name, reason in contract.waived.items():
        if name not in LAWS:
            raise InputError(unknown("law", name, LAWS), "waived")
        require(f'waived["{name}"]', isinstance(reason, str) and bool(reason.strip()), "a reason")
    gated = (contract.gated,) if isinstance(contract.gated, str) else tuple(contract.gated)
    stated = _settings(contract), contract.tolerances, contract.motions, contract.rigs, gated
    return _VALIDATED.setdefault(contract, FilterUnderTest(contract.estimator, *stated))


def _settings(contract: type[FilterContract]) -> Settings:
    sensors = {name: type(sensor) for name, sensor in Rig().calibration().sensors.items()}
    try:
        settings = contract.estimator.settings_type.model_validate(contract.settings)
        return contract.estimator.fitted(settings, sensors)
    except SettingError as error:
        raise InputError(str(error), "settings") from None
    except ValidationError as error:
        mistake = error.errors()[0]
        problem = str(mistake.get("ctx", {}).get("error", mistake["msg"]))
        raise InputError(problem, ".".join(["settings", *map(str, mistake["loc"])])) from None
