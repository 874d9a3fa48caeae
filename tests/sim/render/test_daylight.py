import math

import numpy as np
import pytest

from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.daylight import daylight, sun_direction
from trailbed.worlds.materials.colour import GREY, RGB
from trailbed.worlds.seasons import Season


def elevation(latitude, hours):
    return math.degrees(math.asin(sun_direction(latitude, hours)[2]))


def test_the_noon_sun_stands_toward_the_equator_at_the_solstices_height():
    assert elevation(51.48, 12.0) == pytest.approx(61.96, abs=0.01)
    assert elevation(23.44, 12.0) == pytest.approx(90.0, abs=0.01)
    assert sun_direction(51.48, 12.0)[:2] == pytest.approx([0.0, -0.47], abs=0.001)
    assert sun_direction(-51.48, 12.0)[:2] == pytest.approx([0.0, 0.47], abs=0.001)


def test_londons_longest_day_lasts_16_hours_38_minutes():
    sunrise = 12.0 - (16 + 38 / 60) / 2
    east, north, _ = sun_direction(51.5, sunrise)
    # Almanacs count from when refraction first lifts the sun's rim into view.
    assert elevation(51.5, sunrise) == pytest.approx(-0.833, abs=0.1)
    assert math.degrees(math.atan2(east, north)) == pytest.approx(49.0, abs=0.5)


def test_the_sun_touches_the_horizon_at_midnight_on_the_arctic_circle():
    assert sun_direction(66.56, 0.0) == pytest.approx([0.0, 1.0, 0.0], abs=1e-6)


def test_light_falls_steadily_from_a_hundred_thousand_lux_to_starlight():
    hours = np.arange(12.0, 24.0, 1 / 60)
    lux = np.array([daylight(40.0, Conditions(time_of_day=h, clouds=0)).total for h in hours])
    assert 90_000 < lux[0] < 130_000
    assert lux[-1] < 0.01
    assert np.all((lux[1:] <= lux[:-1]) & (lux[1:] > 0.8 * lux[:-1]))


def test_an_overcast_sky_hides_the_sun_and_passes_a_quarter_of_the_light():
    clear, overcast = (daylight(40.0, Conditions(clouds=clouds)) for clouds in (0, 1))
    assert overcast.direct == 0.0
    assert overcast.total == pytest.approx(clear.total / 4)


@pytest.mark.parametrize("latitude", [51.48, -51.48])
def test_the_winter_sun_stands_lower_by_twice_the_tilt_of_the_earth(latitude):
    summer, autumn, winter = (
        math.degrees(math.asin(sun_direction(latitude, 12.0, Season(name))[2]))
        for name in ("summer", "autumn", "winter")
    )
    assert summer - winter == pytest.approx(2 * 23.44)
    assert winter < autumn < 90.0 - 51.48


def test_the_sky_is_blue_the_low_sun_red_and_their_luminance_that_of_grey():
    def colours(hours):
        conditions = Conditions(time_of_day=hours, clouds=0)
        days = [daylight(40.0, conditions, band) for band in (*RGB, GREY)]
        return np.array([(day.direct, day.diffuse, day.total) for day in days]).T

    (_, sky, noon), (low_sun, _, _) = colours(12.0), colours(19.0)
    assert sky[2] > 2 * sky[0]
    assert low_sun[0] > 3 * low_sun[2]
    assert noon[:3] == pytest.approx([noon[3]] * 3, rel=0.08)
    assert low_sun[:3] @ GREY == pytest.approx(low_sun[3])


def test_thick_fog_leaves_only_diffuse_light():
    clear, foggy = (daylight(40.0, Conditions(visibility=metres)) for metres in (25_000, 30))
    assert foggy.direct < 1e-4 * clear.direct
    assert 0.3 < foggy.total / clear.total < 0.6
