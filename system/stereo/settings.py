"""Settings of the dense stereo matchers."""

from typing import Annotated, Literal

from pydantic import Field

from trailbed.core.settings import Settings, Unit


class DisparitySettings(Settings):
    """Selects a matcher and configures ELAS. Up to `speckle`, the defaults are as published."""

    support_step: Annotated[int, Unit("px")] = Field(
        5, ge=2, le=32, description="Step between candidates for support points."
    )
    support_ratio: Annotated[float, Unit("share")] = Field(
        0.85, gt=0.0, le=1.0, description="Highest ratio of the best cost to the second best."
    )
    support_texture: Annotated[float, Unit("grey levels")] = Field(
        0.6, ge=0.0, le=100.0, description="Lowest mean gradient of a support point."
    )
    beta: Annotated[float, Unit("factor")] = Field(
        0.02, ge=0.005, le=1.0, description="Weight of the matching cost."
    )
    gamma: float = Field(3.0, ge=0.1, le=100.0, description="Uniform part of the prior.")
    sigma: Annotated[float, Unit("px")] = Field(
        1.0, ge=0.4, le=8.0, description="Sigma of the prior."
    )
    speckle: Annotated[int, Unit("px")] = Field(
        200, ge=0, le=100_000, description="Smallest connected component that is kept."
    )
    max_mismatch: Annotated[float, Unit("grey levels")] = Field(
        4.0, gt=0.0, le=20.0, description="Greatest mean difference of gradients."
    )
    max_noise: Annotated[float, Unit("share")] = Field(
        1.75, ge=0.125, le=2.5, description="Greatest ratio of a match's cost to its texture."
    )
    left_right: Annotated[float, Unit("px")] = Field(
        1.0, ge=0.0, le=16.0, description="Tolerance of the left-right check."
    )
    gap: Annotated[int, Unit("px")] = Field(
        12, ge=0, le=256, description="Widest gap that is interpolated within a surface."
    )
    matcher: Literal["elas", "sgbm"] = Field(
        "elas", description="The dense matcher. sgbm uses only max_disparity."
    )
    max_disparity: Annotated[int, Unit("px")] = Field(
        255, ge=4, le=500, description="Largest disparity that is searched."
    )
