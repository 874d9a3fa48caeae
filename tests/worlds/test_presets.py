import numpy as np
import pytest

from tests.worlds.builders import build_world
from trailbed.sim.config import SimConfig
from trailbed.sim.simulation import simulate
from trailbed.worlds.route_layout import RouteSettings
from trailbed.worlds.world import WorldSettings

PRESETS, ROUTES = WorldSettings.preset_names(), RouteSettings.preset_names()


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_survives_being_written_out(preset):
    settings = WorldSettings.model_validate(preset)
    assert WorldSettings.model_validate(settings.model_dump(mode="json")) == settings


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("preset", PRESETS)
def test_named_routes_have_chous_relief(preset, route):
    for seed in range(6):
        world = build_world(preset, route, seed)
        heights, _ = world.terrain.at(world.route.point(np.arange(0.0, world.route.length, 2.0)))
        assert 5.0 < np.ptp(heights) < 9.0


@pytest.mark.regression
@pytest.mark.parametrize("season", ["summer", "winter"])
@pytest.mark.parametrize("route", ["narrow-trail", "slope-loop"])
@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_can_be_driven_to_the_end_even_on_snow(preset, route, season):
    given = {"world": preset, "route": route, "conditions": {"season": season}}
    simulation = simulate(SimConfig.model_validate(given | {"rig": {"stereo": None}}).checked())
    recording, trail = simulation.recording, simulation.world.route
    assert simulation.mishap is None
    assert recording.truth.positions[-1, :2] == pytest.approx(trail.point(trail.length), abs=3.0)
