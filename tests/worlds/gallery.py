"""Draws the gallery of docs/worlds.md and prints its times: `python -m tests.worlds.gallery`."""

import time

import cv2
import numpy as np

from tests.sim.render.rides import on_trail
from tests.worlds.builders import build_world
from trailbed.core.calibration import Pinhole
from trailbed.core.pose import LEVEL_FROM_OPTICAL
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.renderer import Renderer
from trailbed.worlds.materials.colour import RGB, to_srgb

CAMERA = Pinhole(512, 272, 300.0, 300.0, 255.5, 135.5)
SHOTS = [
    [("forest", "summer", 400), ("forest", "autumn", 400), ("forest", "winter", 400)],
    [("meadow", "summer", 40), ("desert", "summer", 450), ("quarry", "summer", 40)],
    [("orchard", "summer", 40), ("orchard", "spring", 40), ("orchard", "winter", 70)],
]


def picture(preset, season, station):
    world, conditions = build_world(preset, season=season), Conditions(season=season, clouds=0.04)
    pose = on_trail(world, station, pitch=0.03) @ LEVEL_FROM_OPTICAL
    image = np.dstack(Renderer(world).render(CAMERA, [pose], conditions, bands=RGB)[0].bands)
    image *= 0.65 / np.quantile(image.mean(axis=-1), 0.85)
    return to_srgb(image / (1.0 + 0.45 * image))


def print_times():
    """Time the worlds in turns, so that a busy machine slows all alike."""
    cases = [(p, 300) for p in ("forest", "meadow", "desert", "quarry", "orchard")]
    cases += [("forest", 8000), ("meadow", 8000)]
    worlds = [build_world(preset, {"length": length}) for preset, length in cases]
    renderers, times = list(map(Renderer, worlds)), np.zeros((101, len(cases)))
    for frame, index in np.ndindex(times.shape):
        pose, start = on_trail(worlds[index], 0.4 * frame), time.process_time()
        renderers[index].render(CAMERA, [pose @ LEVEL_FROM_OPTICAL], Conditions())
        times[frame, index] = time.process_time() - start
    for case, seconds in zip(cases, times[1:].mean(axis=0), strict=True):
        print(*case, f"m: {1000.0 * seconds:.0f} ms of CPU per image")


if __name__ == "__main__":
    sheet = np.vstack([np.hstack([picture(*shot) for shot in row]) for row in SHOTS])
    cv2.imwrite("docs/images/worlds.jpg", sheet[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 75])
    print_times()
