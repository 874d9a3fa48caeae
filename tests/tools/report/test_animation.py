from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

DRIVE = """
route: {shape: open, length: 12}
rig: {stereo: {scale: 0.25, rate: 2}}
estimators: [ekf-local, {name: octomap, poses: rtk}]
"""


def test_the_animation_has_each_frame_of_a_short_drive_and_its_map_grows(trailbed):
    Path("drive.yaml").write_text(DRIVE)
    assert trailbed("run", "drive.yaml", "--animate", "--out", "out").code == 0
    with Image.open("out/animation.webp") as animation:
        frames = [np.array(each.convert("L")) for each in ImageSequence.Iterator(animation)]
    seconds = float(Path("out/truth.tum").read_text().splitlines()[-1].split()[0])
    assert len(frames) == int(2 * seconds) + 1
    covered = [(each[:, -len(each) :] < 240).mean() for each in frames]
    assert covered[-1] > 1.5 * covered[0]

    assert trailbed("run", "drive.yaml", "--out", "out").code == 0
    assert not Path("out/animation.webp").exists(), "it would be of another run"


def test_a_drive_without_a_pair_is_refused_before_it_starts(trailbed):
    ending = trailbed("run", "gps-outage", "--animate")
    assert (ending.code, "--animate: needs a stereo pair" in ending.err) == (2, True)
    assert not Path("results/gps-outage").exists()
