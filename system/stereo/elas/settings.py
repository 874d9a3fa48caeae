"""What steers ELAS."""

from typing import Annotated

from pydantic import Field

from trailbed.core.settings import Settings, Unit


class ElasSettings(Settings):
    """Up to `speckle`, the defaults are the published ones for robotics. The rest are chosen."""

    support_step: Annotated[int, Unit("px")] = Field(
        5, ge=2, le=32, description="Step between candidates for support points."
    )
    support_ratio: Annotated[float, Unit("share")] = Field(
        0.85, gt=0.0, le=1.0, description="Highest ratio of the best cost to the second best."
    )
    support_texture: Annotated[float, Unit("grey levels")] = Field(
        0.6, ge=0.0, le=100.0, description="Least mean gradient of a support point."
    )
    beta: Annotated[float, Unit("factor")] = Field(
        0.02, ge=0.005, le=1.0, description="Weight of a match's cost."
    )
    gamma: float = Field(3.0, ge=0.1, le=100.0, description="The prior's uniform part.")
    sigma: Annotated[float, Unit("px")] = Field(
        1.0, ge=0.4, le=8.0, description="Sigma of the prior."
    )
    speckle: Annotated[int, Unit("px")] = Field(
        200, ge=0, le=100_000, description="Area of the smallest patch that is no speckle."
    )
    max_mismatch: Annotated[float, Unit("grey levels")] = Field(
        4.0, gt=0.0, le=20.0, description="Greatest mean difference of gradients."
    )
    max_noise: Annotated[float, Unit("share")] = Field(
        1.75,
        ge=0.125,
        le=2.5,
        description="Greatest mean difference of gradients, over the gradients.",
    )
    left_right: Annotated[float, Unit("px")] = Field(
        1.0, ge=0.0, le=16.0, description="Tolerance of the left-right check."
    )
    gap: Annotated[int, Unit("px")] = Field(
        12, ge=0, le=256, description="Widest gap that is filled in a surface."
    )
