import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.system.slam import ring
from tests.system.slam.test_visual_slam import LAP, assert_consistent, mapped
from trailbed.core.errors import InputError
from trailbed.core.geodesy import GeodeticOrigin
from trailbed.system.estimator import Frame
from trailbed.system.slam.localization_mode import Localization, LocalizationSettings
from trailbed.system.slam.map import Map
from trailbed.system.slam.map_file import StoredMap, read_map, write_map

ORIGIN = GeodeticOrigin(latitude=46.0, longitude=14.5, altitude=300.0)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.npz"
    write_map(path, StoredMap(mapped(LAP[:20])[0].map, ring.CAMERA, Frame.WORLD, ORIGIN))
    return path


def changed(saved, path, **changes):
    arrays = dict(np.load(saved))
    arrays |= {name: change(arrays[name]) for name, change in changes.items()}
    np.savez(path, **arrays)
    return path


def test_a_map_round_trips_and_is_written_to_the_same_bytes(saved, tmp_path):
    stored = read_map(saved)
    assert stored[1:] == (ring.CAMERA, Frame.WORLD, ORIGIN)
    assert_consistent(stored.map)
    write_map(tmp_path / "again.npz", stored)
    assert (tmp_path / "again.npz").read_bytes() == saved.read_bytes()
    localization = Localization(stored.map, ring.CAMERA, LocalizationSettings())
    assert ring.drive(localization, [5.5, 6.5, 7.5]).max() < 0.05


def test_an_empty_map_opens_and_locates_nothing(tmp_path):
    write_map(tmp_path / "map.npz", StoredMap(Map(), ring.CAMERA, Frame.ODOMETRY, None))
    localization = Localization(
        read_map(tmp_path / "map.npz").map, ring.CAMERA, LocalizationSettings()
    )
    assert np.isnan(ring.drive(localization, [0, 1])).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": lambda one: one + 1}, "format 2, and this Trailbed reads 1"),
        ({"point_indices": lambda points: points + 1}, "an index outside"),
        ({"counts": lambda counts: counts + 1}, "does not add up"),
        ({"points": lambda positions: positions * np.nan}, "not finite"),
        ({"pixels": lambda pixels: pixels * np.float32(1e9)}, "outside any image"),
        ({"pixels": lambda pixels: pixels * np.float32(np.nan)}, "not finite"),
        ({"scales": lambda scales: scales[1:]}, '"scales" is float32 of shape'),
        ({"points": lambda positions: positions * 1e300}, "exceeds"),
        ({"cameras_from_map": lambda poses: 2 * poses}, "not orthonormal"),
        ({"regions": lambda regions: regions - 1}, "names no earlier keyframe"),
        ({"stamps": lambda stamps: stamps.astype(object)}, "damaged"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(saved, tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"map.npz.*{cause}"):
        read_map(changed(saved, tmp_path / "map.npz", **changes))


def test_a_zip_of_something_else_is_refused(tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("notes.txt", "mud")
    (tmp_path / "map.npz").write_bytes(content.getvalue())
    with pytest.raises(InputError, match="no map of stereo-slam"):
        read_map(tmp_path / "map.npz")


@given(share=st.floats(0.0, 0.999), is_cut=st.booleans())
def test_a_damaged_file_is_refused_or_reads_as_before(saved, share, is_cut):
    content, path = bytearray(saved.read_bytes()), saved.with_name("damaged.npz")
    at = int(share * len(content))
    content[at] ^= 0xFF
    path.write_bytes(content[:at] if is_cut else content)
    try:
        stored = read_map(path)
    except InputError:
        return
    write_map(path, stored)
    assert path.read_bytes() == saved.read_bytes()
