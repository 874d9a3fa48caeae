"""What a camera is made of, where it is mounted, and how well it is calibrated.

Defaults without a source are chosen as typical of a machine-vision camera with a global shutter.
"""

import math
from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from trailbed.core.calibration import Pinhole
from trailbed.core.settings import SettingError, Settings, Unit
from trailbed.sim.cameras.distortion import can_distort
from trailbed.sim.sensors.sensor import SensorSettings

PHOTONS_PER_LUX = 11_000.0
"""Per second and square micrometre: daylight from 400 to 700 nm, about 0.018 umol/s/m^2 a lux."""
MIN_SIDE, MAX_SIDE = 32, 4096
"""px"""
Coefficient = Annotated[float, Field(ge=-1.0, le=1.0)]


class CameraSettings(Settings):
    """A lens, a CMOS sensor and their exposure control."""

    f_number: float = Field(2.8, ge=0.7, le=32.0, description="Focal length over aperture.")
    blur: Annotated[float, Unit("px")] = Field(
        0.7, ge=0.0, le=20.0, description="Sigma of the point spread function."
    )
    vignetting: float = Field(
        2.0, ge=0.0, le=8.0, description="Power of the field angle's cosine. A thin lens has 4."
    )
    flare: float = Field(0.02, ge=0.0, le=0.5, description="Share of the light that strays.")
    distortion: tuple[Coefficient, Coefficient, Coefficient, Coefficient] = Field(
        (0.0, 0.0, 0.0, 0.0), description="k1, k2, p1 and p2 of the radial-tangential model."
    )

    pixel_size: Annotated[float, Unit("um")] = Field(
        5.5, ge=0.5, le=50.0, description="Pixel pitch."
    )
    quantum_efficiency: float = Field(
        0.5, gt=0.0, le=1.0, description="Electrons per photon, with the lens's losses."
    )
    full_well: Annotated[float, Unit("electrons")] = Field(
        13_500.0, ge=100.0, le=1e7, description="Full-well capacity."
    )
    read_noise: Annotated[float, Unit("electrons")] = Field(
        8.0, ge=0.0, le=1000.0, description="Sigma of the read noise."
    )
    dark_pattern: Annotated[float, Unit("electrons")] = Field(
        4.0, ge=0.0, le=1000.0, description="Sigma of the pixels' fixed offsets (DSNU)."
    )
    gain_pattern: Annotated[float, Unit("share")] = Field(
        0.01, ge=0.0, le=0.2, description="Sigma of the pixels' fixed gains (PRNU)."
    )
    gain_error: Annotated[float, Unit("share")] = Field(
        0.02, ge=0.0, le=0.2, description="Sigma of the gain from camera to camera."
    )
    gamma: float = Field(2.2, ge=0.2, le=5.0, description="Gamma. 1 gives a linear image.")

    min_exposure: Annotated[float, Unit("s")] = Field(
        1e-5, ge=1e-7, le=1.0, description="Shortest exposure."
    )
    max_exposure: Annotated[float, Unit("s")] = Field(
        0.01, ge=1e-7, le=1.0, description="Longest exposure."
    )
    max_gain: Annotated[float, Unit("factor")] = Field(
        16.0, ge=1.0, le=1000.0, description="Highest gain."
    )
    brightness: float = Field(
        0.18, ge=0.01, le=0.9, description="Share of saturation to which the mean pixel is exposed."
    )
    exposure_lag: Annotated[float, Unit("s")] = Field(
        0.4, ge=0.0, le=5.0, description="Time constant of the auto-exposure."
    )
    motion_blur: bool = True

    @model_validator(mode="after")
    def _exposure_limits_are_in_order(self) -> Self:
        if self.max_exposure < self.min_exposure:
            raise SettingError(f"is below min_exposure, {self.min_exposure:g} s", "max_exposure")
        return self

    @property
    def responsivity(self) -> float:
        """Electrons per second in a pixel on the axis, from a scene of 1 cd/m^2."""
        lux = math.pi / (4.0 * self.f_number**2)
        return lux * PHOTONS_PER_LUX * self.pixel_size**2 * self.quantum_efficiency

    def binned(self, factor: float) -> "CameraSettings":
        """The same sensor with `factor` by `factor` pixels summed after they are read."""
        # A pixel's own width is part of the point spread, with a variance of 1/12 px^2.
        spread = max(self.blur**2 - 1.0 / 12.0, 0.0) / factor**2 + min(self.blur**2, 1.0 / 12.0)
        changes = {
            "pixel_size": self.pixel_size * factor,
            "full_well": self.full_well * factor**2,
            "read_noise": self.read_noise * factor,
            "dark_pattern": self.dark_pattern * factor,
            "gain_pattern": self.gain_pattern / factor,
            "blur": math.sqrt(spread),
        }
        return self.model_copy(update=changes)


class MountedCameraSettings(SensorSettings):
    """A camera that looks along its mount's x axis. The image's size and rate are Chou's (2017).

    The errors are deviations, chosen as what a careful calibration with a target leaves.
    """

    rate: Annotated[float, Unit("Hz")] = Field(15.0, gt=0.0, le=100.0, description="Frame rate.")
    latency: Annotated[float, Unit("s")] = Field(
        0.04, ge=0.0, le=60.0, description="Latency of readout and transfer."
    )
    width: Annotated[int, Unit("px")] = Field(
        1024, ge=MIN_SIDE, le=MAX_SIDE, description="Image width before scaling."
    )
    height: Annotated[int, Unit("px")] = Field(
        544, ge=MIN_SIDE, le=MAX_SIDE, description="Image height before scaling."
    )
    scale: float = Field(
        1.0, gt=0.0, le=1.0, description="Factor on the image size. 0.5 bins 2 by 2 pixels."
    )
    field_of_view: Annotated[float, Unit("deg")] = Field(
        80.0, ge=5.0, le=140.0, description="Horizontal field of view."
    )
    camera: CameraSettings = CameraSettings()

    position_error: Annotated[float, Unit("m")] = Field(
        0.003, ge=0.0, le=5.0, description="Sigma of the extrinsics' position error."
    )
    orientation_error: Annotated[float, Unit("rad")] = Field(
        0.002, ge=0.0, le=0.5, description="Sigma of the extrinsics' rotation error."
    )
    focal_error: float = Field(
        0.001, ge=0.0, le=0.1, description="Sigma of the focal length's relative error."
    )
    centre_error: Annotated[float, Unit("px")] = Field(
        0.5, ge=0.0, le=50.0, description="Sigma of the principal point's error, before scaling."
    )

    @model_validator(mode="after")
    def _can_take_images(self) -> Self:
        width, height = self.pinhole.width, self.pinhole.height
        if min(width, height) < MIN_SIDE:
            raise SettingError(
                f"leaves {width}x{height} pixels, but each side needs {MIN_SIDE}", "scale"
            )
        if self.camera.max_exposure > 1.0 / self.rate:
            raise SettingError(
                f"is longer than a frame at {self.rate:g} Hz", "camera", "max_exposure"
            )
        if not can_distort(self.pinhole, self.camera.distortion):
            raise SettingError(
                f"is too strong for a field of view of {self.field_of_view:g} degrees: "
                "the image's corners would fold over or see too far aside",
                "camera",
                "distortion",
            )
        return self

    @property
    def pinhole(self) -> Pinhole:
        """As the calibration has it."""
        width, height = round(self.width * self.scale), round(self.height * self.scale)
        focal = width / 2.0 / math.tan(math.radians(self.field_of_view) / 2.0)
        return Pinhole(width, height, focal, focal, (width - 1) / 2.0, (height - 1) / 2.0)

    def true_pinhole(self, seed: int, name: str) -> Pinhole:
        """As the camera called `name` really is. Both cameras of a rectified pair share it."""
        zoom, right, down = self.unit_random(seed, name, "intrinsics").standard_normal(3).tolist()
        given, shift = self.pinhole, self.centre_error * self.scale
        focal = given.fx * math.exp(self.focal_error * zoom)
        return replace(
            given, fx=focal, fy=focal, cx=given.cx + shift * right, cy=given.cy + shift * down
        )

    @property
    def binned_camera(self) -> CameraSettings:
        return self.camera.binned(1.0 / self.scale)
