import cv2
import numpy as np
import pytest

from trailbed.core.errors import InputError
from trailbed.core.formats.recordings import is_recording, open_recording

POSES = "0.0 0 0 0 0 0 0 1\n0.5 1 0 0 0 0 0 1\n1.0 2 0 0 0 0 0 1\n"


def fill(folder, names=("a1.png", "a2.png", "a3.png"), poses=POSES):
    for index, name in enumerate(names):
        (folder / name).write_bytes(
            cv2.imencode(".png", np.full((40, 60, 3), (index, 0, 9), np.uint8))[1]
        )
    if poses:
        (folder / "poses.tum").write_text(poses)
    return folder


@pytest.mark.parametrize(
    "names",
    [
        ("Image009.JPG", "image010.jpg", "Image011.png"),
        ("9.png", "10.png", "100.png"),
        ("at_0.25.png", "at_0.5.png", "at_10.0.png"),
    ],
)
def test_images_come_in_the_order_in_which_a_person_counts(tmp_path, names):
    (tmp_path / "._0.png").write_text("a Mac's leftover")
    recording = open_recording(fill(tmp_path, names))
    frames = list(recording.streams["camera"])
    assert [frame.image[0, 0].tolist() for frame in frames] == [[9, 0, 0], [9, 0, 1], [9, 0, 2]]
    assert [frame.stamp for frame in frames] == [0, 500_000_000, 1_000_000_000]
    assert recording.truth.positions[:, 0].tolist() == [0, 1, 2]


def test_without_poses_it_can_be_played_but_not_scored(tmp_path):
    recording = open_recording(fill(tmp_path, poses=None))
    assert (len(recording.streams["camera"]), recording.truth) == (3, None)
    (tmp_path / "mud.yaml").write_text("seed: 1")
    assert not is_recording(tmp_path)


@pytest.mark.parametrize(
    ("poses", "problem"),
    [
        (POSES + "2 3 0 0 0 0 0 1", "4 poses for 3 images"),
        (POSES.replace("0.5 ", "7 "), "must increase"),
        (POSES.replace("0.5 ", "0 "), "must increase"),
    ],
)
def test_poses_that_do_not_fit_the_images_are_refused(tmp_path, poses, problem):
    with pytest.raises(InputError, match=f"poses.tum: .*{problem}"):
        open_recording(fill(tmp_path, poses=poses))


def test_an_image_of_another_size_is_named(tmp_path):
    cv2.imwrite(fill(tmp_path) / "a2.png", np.zeros((10, 10), np.uint8))
    with pytest.raises(InputError, match=r"a2.png: is 10x10 pixels"):
        list(open_recording(tmp_path).streams["camera"])


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_an_image_that_states_a_huge_size_is_refused_before_it_is_decoded(tmp_path, suffix):
    content = cv2.imencode(suffix, np.zeros((0x123, 8), np.uint8))[1].tobytes()
    (tmp_path / f"0{suffix}").write_bytes(content.replace(b"\x01\x23", b"\xea\x60", 1))
    with pytest.raises(InputError, match="60,000 pixels, and the limit is 16,384"):
        open_recording(tmp_path)
