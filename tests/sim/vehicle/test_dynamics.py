import numpy as np
import pytest
from scipy.optimize import brentq

from tests.sim.drives import FLAT, PERFECT, SMOOTH, column, overrun, record, rpy, straight
from trailbed.sim.motion import GRAVITY
from trailbed.sim.vehicle.settings import EngineSettings, VehicleSettings
from trailbed.sim.vehicle.tyre import shear_force
from trailbed.worlds.materials.surfaces import TRACTION, Surface

UTV = VehicleSettings()
LEVEL = {"stereo": None, "vehicle": {"engine": None, "front_share": 0.5}, "preset": "ideal"}
"""With equal springs all round."""
SPRINGS = (2 * np.pi * UTV.ride_frequency) ** 2
"""Their stiffness together, per unit of the vehicle's mass."""
LEAN = GRAVITY * UTV.centre_of_mass[2]
"""The moment that the weight adds per radian, as the body leans over its hubs."""


def grip(traction, slip):
    moduli = slip * UTV.contact_length / traction.shear_modulus
    return traction.friction * (1.0 - (1.0 - np.exp(-moduli)) / moduli)


def accelerations(truth):
    """Along the body's axes, at all poses but the first and the last."""
    in_world = np.diff(truth.positions, 2, axis=0) * 200**2
    return np.einsum("ni,nij->nj", in_world, truth.rotations[1:-1])


@pytest.mark.parametrize("surface", [Surface.DIRT, Surface.MUD, Surface.SAND])
def test_steady_slip_is_that_of_the_shear_law(surface):
    traction = TRACTION[surface]
    slip = brentq(lambda slip: grip(traction, slip) - traction.rolling_resistance, 1e-6, 1.0)
    world = {**FLAT, "trail_surface": surface}
    recording = record(world=world, route=straight(60), drive={"wander": 0}, rig=PERFECT)
    assert overrun(recording, 40, 60) == pytest.approx(slip / (1.0 - slip), rel=0.03)


@pytest.mark.parametrize("rim_speed", [4.1, 5.0, 8.0, 40.0])
def test_forward_and_side_slip_share_one_friction_circle(rim_speed):
    traction, shear, velocity = TRACTION[Surface.DIRT], np.zeros(2), (4.0, -0.4)
    for _ in range(400):
        force = shear_force(shear, traction, UTV.contact_length, rim_speed, velocity, 1 / 400)
    slip = np.array([rim_speed - 4.0, 0.4]) / rim_speed
    size = np.linalg.norm(slip)
    np.testing.assert_allclose(force, grip(traction, size) * slip / size, rtol=1e-6)


def test_pulling_away_moves_load_to_the_rear_springs():
    drive = {"speed": 12, "acceleration": 2, "wander": 0}
    truth = record(world=FLAT, route=straight(40), drive=drive, rig=LEVEL).truth
    steady = slice(800, 1200)
    stiffness = SPRINGS * (UTV.wheelbase / 2) ** 2 - LEAN
    expected = -accelerations(truth)[steady, 0].mean() * UTV.mass_height / stiffness
    assert rpy(truth)[steady, 1].mean() == pytest.approx(expected, rel=0.02)


def test_a_bend_moves_load_to_the_outer_springs():
    circle = 15 * np.exp(2j * np.pi * np.arange(10) / 12)
    route = {"waypoints": [[point.real, point.imag] for point in circle], "length": None}
    truth = record(world=FLAT, route=route, drive={"wander": 0}, rig=LEVEL).truth
    steady = slice(1800, 2800)
    stiffness = SPRINGS * (UTV.track / 2) ** 2 - LEAN
    expected = 4.0**2 / 15 * UTV.mass_height / stiffness
    assert rpy(truth)[steady, 0].mean() == pytest.approx(expected, rel=0.02)


def test_grip_is_the_same_at_any_heading():
    def speeds_and_rates(heading):
        bend = np.array([0, 12, 22 + 4j, 28 + 13j]) * np.exp(1j * heading)
        route = {"waypoints": [[point.real, point.imag] for point in bend], "length": None}
        world = {**FLAT, "trail_surface": "mud", "wayside_surface": "mud"}
        streams = record(world=world, route=route, rig=PERFECT).streams
        return column(streams["wheels"], "speed"), column(streams["imu"], "angular_velocity")

    for east, diagonal in zip(speeds_and_rates(0.0), speeds_and_rates(np.pi / 4), strict=True):
        np.testing.assert_allclose(east, diagonal, atol=1e-6)


def test_the_driver_slows_for_bends():
    drive = {"speed": 15, "lateral_acceleration": 1.5}
    truth = record(world=FLAT, drive=drive, rig=SMOOTH).truth
    assert np.abs(accelerations(truth)[:, 1]).max() == pytest.approx(1.5, rel=0.25)


def test_the_imu_feels_the_engine_at_idle_and_at_speed():
    engine, imu = EngineSettings(), {"rate": 400, "position": UTV.centre_of_mass}
    drive = {"wander": 0, "stops": [{"at": 40, "duration": 4}]}
    rig = {**PERFECT, "imu": imu}
    streams = record(world=FLAT, route=straight(42), drive=drive, rig=rig).streams
    vertical = column(streams["imu"], "specific_force")[:, 2] - GRAVITY
    for start, speed in [(7, 4.03), (16.5, 0.0)]:
        second = vertical[round(start * 400) :][:400]
        hertz = np.hypot(engine.idle, engine.gearing * speed)
        assert np.abs(np.fft.rfft(second)).argmax() == pytest.approx(hertz, abs=1)
        amplitude = engine.vibration * hertz / engine.idle
        assert second.std() * np.sqrt(2) == pytest.approx(amplitude, rel=0.1)
