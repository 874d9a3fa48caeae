"""The test class that users derive from."""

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
from trailbed.tools.testing.ablation import needed_ingredients
from trailbed.tools.testing.case import Case
from trailbed.tools.testing.explanation import explain
from trailbed.tools.testing.laws import LAWS
from trailbed.tools.testing.laws.law import Law
from trailbed.tools.testing.motion import Motion
from trailbed.tools.testing.rig import Rig
from trailbed.tools.testing.run import NoEvidence, Violation
from trailbed.tools.testing.subject import Subject
from trailbed.tools.testing.tolerances import Tolerances
from trailbed.tools.testing.trial import judge, search


class FilterContract:
    """Derive a class whose name starts with `Test`, and pytest runs a test for each law."""

    estimator: ClassVar[type[Estimator]]
    settings: ClassVar[Settings | Mapping[str, Any]] = {}
    """The estimator's own, as an instance or as a scenario would give them."""
    gated: ClassVar[Collection[str]] = ()
    """The streams in which it rejects outliers."""
    waived: ClassVar[Mapping[str, str]] = {}
    """The laws that it does not claim to keep, each with the reason."""
    tolerances: ClassVar[Tolerances] = Tolerances()
    motions: ClassVar[SearchStrategy[Motion]] = strategies.motions()
    rigs: ClassVar[SearchStrategy[Rig]] = strategies.rigs()
    examples: ClassVar[int] = 30
    """For each law. Only cases count in which the filter said enough to be judged."""
    seed: ClassVar[int] = 0

    @pytest.mark.parametrize("law", LAWS)
    def test_law(self, law: str) -> None:
        """Search for a case that breaks a law, and fail with the smallest one found."""
        contract = type(self)
        with _reporting(contract, law):
            subject = _subject(contract)
            if law in self.waived:
                pytest.skip(f"{contract.__name__}: {law} is waived: {self.waived[law]}")
            search(subject, _applicable(contract, law), self.examples, self.seed)

    @classmethod
    def check(cls, law: str, case: Case) -> None:
        """Fail the test unless the filter keeps a law in this one case."""
        with _reporting(cls, law):
            try:
                violation = judge(_subject(cls), _applicable(cls, law), case)
            except NoEvidence:
                pytest.skip(f"{cls.__name__}: this case gives nothing by which to judge {law}")
            if violation is not None:
                raise violation


@contextmanager
def _reporting(contract: type[FilterContract], law: str) -> Iterator[None]:
    """Turns what went wrong into a failure without the kit's own traceback."""
    try:
        yield
    except InputError as error:
        message = f"{contract.__name__}: {error}"
    except NoEvidence:
        message = f"{contract.__name__}: no case gave anything by which to judge {law}"
    except Violation as violation:
        names = contract.estimator.__name__, contract.__name__
        needed = needed_ingredients(_subject(contract), LAWS[law], violation)
        message = explain(*names, LAWS[law], violation, needed)
    else:
        return
    raise pytest.fail.Exception(message, pytrace=False) from None


def _applicable(contract: type[FilterContract], name: str) -> Law:
    if name not in LAWS:
        raise InputError(unknown("law", name, LAWS))
    if obstacle := LAWS[name].obstacle(_subject(contract)):
        pytest.skip(f"{contract.__name__}: {name} does not apply: {obstacle}")
    return LAWS[name]


_SUBJECTS: dict[type[FilterContract], Subject] = {}


def _subject(contract: type[FilterContract]) -> Subject:
    """One for each class, so that its laws share what was found out about the filter."""
    if contract not in _SUBJECTS:
        _SUBJECTS[contract] = _checked_subject(contract)
    return _SUBJECTS[contract]


def _checked_subject(contract: type[FilterContract]) -> Subject:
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
    draws = contract.motions, contract.rigs
    return Subject(contract.estimator, _settings(contract), contract.tolerances, *draws, gated)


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
