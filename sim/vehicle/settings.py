"""What a four-wheeled vehicle is like, and how it is driven."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from trailbed.core.quantities import IN_METRES
from trailbed.core.settings import SettingError, Settings

STANDING_TIME = 1.0
"""s, before the vehicle pulls away"""
MAX_ENGINE_SPEED = 90.0
"""Hz, which the physics still resolves"""

GyrationRadius = Annotated[float, Field(ge=0.05, le=5.0)]
Offset = Annotated[float, Field(ge=-20.0, le=20.0), IN_METRES]


class EngineSettings(Settings):
    """Chosen for a large single cylinder on rubber mounts."""

    vibration: float = Field(
        0.3, ge=0.0, le=5.0, description="m/s^2, amplitude of the chassis at idle"
    )
    idle: float = Field(26.0, ge=10.0, le=MAX_ENGINE_SPEED, description="Hz, of the crankshaft")
    gearing: float = Field(
        10.0, ge=0.0, le=100.0, description="1/m, turns of the crankshaft per metre at the rims"
    )
    position: tuple[Offset, Offset, Offset] = Field(
        (0.5, 0.1, 0.2), description="m, forward, left and up from the body's origin"
    )


class VehicleSettings(Settings):
    """Wheelbase, tyres and travel are about a Yamaha Viking's. The rest is assumed."""

    preset_folder = Path(__file__).parent / "presets"

    mass: float = Field(800.0, ge=5.0, le=20_000.0, description="kg, with driver and equipment")
    wheelbase: float = Field(2.13, ge=0.3, le=6.0, description="m")
    track: float = Field(1.3, ge=0.2, le=3.0, description="m, between left and right wheels")
    front_share: float = Field(0.45, ge=0.2, le=0.8, description="share of the weight at the front")
    mass_height: float = Field(
        0.68, gt=0.0, le=3.0, description="m, of the centre of mass above the ground"
    )
    gyration_radii: tuple[GyrationRadius, GyrationRadius, GyrationRadius] = Field(
        (0.52, 0.85, 0.9), description="m, in roll, pitch and yaw"
    )
    ride_frequency: float = Field(1.5, ge=0.8, le=5.0, description="Hz, of the body on its springs")
    damping_ratio: float = Field(0.35, ge=0.1, le=1.0, description="share of critical damping")
    travel: float = Field(0.2, ge=0.01, le=0.8, description="m, half of it up to the bump stop")
    wheel_radius: float = Field(0.31, ge=0.05, le=1.0, description="m, under load")
    wheel_inertia: float = Field(
        1.5, ge=1e-4, le=200.0, description="kg m^2, of a wheel and its share of the drivetrain"
    )
    contact_length: float = Field(0.2, ge=0.03, le=0.6, description="m, of a tyre's footprint")
    power: float = Field(25_000.0, ge=10.0, le=1e6, description="W, at the wheels")
    max_steering: float = Field(0.6, ge=0.1, le=0.9, description="rad, in the bicycle model")
    engine: EngineSettings | None = Field(EngineSettings(), description="null if it is electric")

    @property
    def centre_of_mass(self) -> tuple[float, float, float]:
        """In the body frame, whose origin is the middle of the rear axle at rest."""
        return self.front_share * self.wheelbase, 0.0, self.mass_height - self.wheel_radius

    @model_validator(mode="after")
    def _footprint_fits(self) -> Self:
        if self.contact_length > 2.0 * self.wheel_radius:
            raise SettingError("is longer than the wheel's diameter", "contact_length")
        return self


class Stop(Settings):
    at: float = Field(gt=0.0, le=1e6, description="m, along the route, with laps counted on")
    duration: float = Field(3.0, ge=0.0, le=3600.0, description="s, at rest")
    reverse: float = Field(
        0.0, ge=0.0, le=1e4, description="m, that the vehicle then backs up before it drives on"
    )

    @model_validator(mode="after")
    def _stays_on_the_route(self) -> Self:
        if self.reverse > self.at:
            raise SettingError(f"leads past the start, which is {self.at:g} m back", "reverse")
        return self


class DriveSettings(Settings):
    """The defaults are chosen for an unhurried drive on a trail."""

    speed: float = Field(4.0, ge=0.2, le=25.0, description="m/s, over the ground")
    laps: float = Field(
        1.0, gt=0.0, le=1000.0, description="times round the route; more than 1 if it is closed"
    )
    acceleration: float = Field(
        1.0, ge=0.1, le=5.0, description="m/s^2, when pulling away and when slowing for a bend"
    )
    lateral_acceleration: float = Field(
        2.0, ge=0.1, le=10.0, description="m/s^2, the most that the driver accepts in a bend"
    )
    wander: float = Field(
        0.25, ge=0.0, le=5.0, description="m, deviation from the centre line, where there is room"
    )
    stops: tuple[Stop, ...] = ()
    reverse_speed: float = Field(1.5, ge=0.2, le=4.0, description="m/s, and never above `speed`")
