"""How closely a filter must keep the laws."""

from typing import Annotated

from pydantic import Field

from trailbed.core.settings import Settings, Unit


class Tolerances(Settings):
    """The defaults are chosen: wide for rounding and first-order integration, narrow for a bug."""

    position: Annotated[float, Unit("m")] = Field(
        0.2, ge=0.0, description="Allowed position error."
    )
    position_per_metre: float = Field(
        0.02, ge=0.0, description="Further metres allowed for each metre driven."
    )
    angle: Annotated[float | None, Unit("rad")] = Field(
        0.05, ge=0.0, description="Allowed attitude error. None if it estimates no attitude."
    )
    settling: Annotated[float, Unit("s")] = Field(
        2.0, ge=0.0, description="Time from the first pose until those hold."
    )
    sigmas: float = Field(5.0, ge=0.0, description="Further reported sigmas allowed under noise.")
    creep: float = Field(0.01, ge=0.0, description="Allowed creep while standing, in m and rad.")
    agreement: float = Field(
        1e-3, ge=0.0, description="Allowed difference between runs that should agree, in m and rad."
    )
    covariance: float = Field(
        0.01, ge=0.0, description="Allowed relative difference between such runs' covariances."
    )
    scatter: float = Field(
        0.0,
        ge=0.0,
        description="Further reported sigmas allowed for a filter that draws random numbers.",
    )
    rate_growth: float = Field(
        1.5,
        ge=1.0,
        description="Allowed factor on the variance when sensors are four times as fast.",
    )
    step_growth: float = Field(
        1.2,
        ge=1.0,
        description="Allowed factor on the growth of a variance, in steps four times as long.",
    )
    bias_growth: float = Field(
        1.1,
        ge=1.0,
        description="Allowed factor on the error that an ended bias caused, 20 s later.",
    )
    rounding: float = Field(
        1e-6,
        ge=0.0,
        description="Relative amount by which a covariance or a rotation may be malformed.",
    )
