"""How closely a filter must keep the laws."""

from pydantic import Field

from trailbed.core.settings import Settings


class Tolerances(Settings):
    """The defaults are chosen: wide for rounding and first-order integration, narrow for a bug."""

    position: float = Field(0.2, ge=0.0, description="m, from the truth")
    position_per_metre: float = Field(0.02, ge=0.0, description="m more for each metre driven")
    angle: float | None = Field(
        0.05, ge=0.0, description="rad, from the truth. None if it estimates no attitude."
    )
    settling: float = Field(2.0, ge=0.0, description="s, from the first pose until those hold")
    sigmas: float = Field(5.0, ge=0.0, description="reported deviations more, under noise")
    creep: float = Field(0.01, ge=0.0, description="m and rad, while standing")
    agreement: float = Field(1e-3, ge=0.0, description="m and rad, between runs that should agree")
    covariance: float = Field(0.01, ge=0.0, description="of its size, between such runs")
    scatter: float = Field(
        0.0, ge=0.0, description="reported deviations more, for a filter that draws random numbers"
    )
    rate_growth: float = Field(
        1.5, ge=1.0, description="times the variance, when sensors are four times as fast"
    )
    step_growth: float = Field(
        1.2, ge=1.0, description="times the growth of a variance, in steps four times as long"
    )
    bias_growth: float = Field(
        1.1, ge=1.0, description="times the error that an ended bias caused, 20 s later"
    )
    rounding: float = Field(
        1e-6, ge=0.0, description="of its size, by which a covariance or rotation may be malformed"
    )
