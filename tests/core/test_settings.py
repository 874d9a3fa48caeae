from typing import Annotated

import pytest
from pydantic import Field, ValidationError, create_model

from trailbed.core.settings import Settings, Unit

Metres = Annotated[float, Unit("m")]


class Grid(Settings):
    cell: Metres = Field(1.0, description="s, or whatever else a description may begin with")
    reach: Metres | None = None
    wait: Annotated[float | None, Unit("s")] = None
    share: float = Field(0.5, description="m")


def test_a_number_may_repeat_the_unit_of_its_type():
    grid = Grid.model_validate({"cell": "0.2 m", "reach": "30M", "wait": "2 s"})
    assert (grid.cell, grid.reach, grid.wait) == (0.2, 30, 2)


@pytest.mark.parametrize("unit", ["electrons", "1/ha", "kg m^2", "%"])
@pytest.mark.parametrize("number", ["300", "3e2", "3.0E+2"])
def test_a_unit_may_start_like_an_exponent_or_a_number(number, unit):
    model = create_model("Model", __base__=Settings, value=Annotated[float, Unit(unit)])
    assert model(value=f"{number} {unit}").value == model(value=number).value == 300


@pytest.mark.parametrize(
    ("given", "advice"), [({"cell": "2 s"}, "Give it in m"), ({"share": "2 m"}, "a plain number")]
)
def test_a_description_is_never_taken_for_the_unit(given, advice):
    with pytest.raises(ValidationError, match=advice):
        Grid.model_validate(given)
