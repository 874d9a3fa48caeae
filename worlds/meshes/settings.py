"""Which mesh stands where."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trailbed.core.settings import ExistingPath, SettingError, Settings, Unit
from trailbed.worlds.route import MAX_LENGTH
from trailbed.worlds.route_layout import Coordinate

MAX_PROPS = 1000


class MeshProp(Settings):
    file: ExistingPath = Field(description="A glTF, OBJ, PLY or STL mesh.")
    position: Annotated[tuple[Coordinate, Coordinate] | None, Unit("m")] = Field(
        None, description="Position east and north."
    )
    at: Annotated[float | None, Unit("m")] = Field(
        None, ge=0.0, le=MAX_LENGTH, description="Distance along the route, in place of a position."
    )
    left: Annotated[float, Unit("m")] = Field(
        0.0, ge=-1000.0, le=1000.0, description="Offset to the left of the route there."
    )
    heading: Annotated[float, Unit("deg")] = Field(
        0.0, ge=-360.0, le=360.0, description="Heading, anticlockwise from east or from the route."
    )
    scale: float = Field(1.0, ge=1e-6, le=1e6, description="Metres per unit of the file.")
    up: Literal["y", "z"] | None = Field(
        None, description="The file's up axis. By default y in glTF, and else z."
    )

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.position is None) == (self.at is None):
            raise SettingError('needs either "position", east and north, or "at", along the route')
        if self.position is not None and self.left:
            raise SettingError('goes with "at", not with "position"', "left")
        return self
