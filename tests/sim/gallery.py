"""Draws the gallery of lights in docs/cameras.md: `python -m tests.sim.gallery`."""

import math

import cv2
import numpy as np

from tests.sim.render.rides import on_trail
from tests.worlds.builders import build_world
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.daylight import daylight
from trailbed.sim.sensors.camera.camera_rig import photograph
from trailbed.sim.sensors.camera.settings import MonoSettings

CAMERA = MonoSettings(scale=0.5)
SHOTS = [
    ("forest", {"time_of_day": "12:00", "clouds": 0}),
    ("forest", {"clouds": 1}),
    ("meadow", {"time_of_day": "18:15", "clouds": 0}),
    ("forest", {"clouds": 1, "visibility": 40}),
    ("forest", {"time_of_day": "20:00"}),
    ("forest", {"time_of_day": "23:00", "headlights": True}),
]


def facing_the_sun(world, conditions):
    east, north, _ = daylight(world.settings.origin.latitude, conditions).to_sun
    stations = np.arange(0.0, world.route.length)
    return stations[np.cos(world.route.heading(stations) - math.atan2(north, east) - 0.3).argmax()]


def picture(preset, settings):
    world, conditions = build_world(preset), Conditions(**settings)
    station = facing_the_sun(world, conditions) if preset == "meadow" else 400.0
    return photograph(world, on_trail(world, station, pitch=0.03), conditions, CAMERA)


if __name__ == "__main__":
    pictures = [picture(*shot) for shot in SHOTS]
    sheet = np.vstack([np.hstack(pictures[:3]), np.hstack(pictures[3:])])
    cv2.imwrite("docs/images/lights.jpg", sheet[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 80])
