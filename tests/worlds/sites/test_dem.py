import numpy as np
import pytest
from pyproj import Transformer

from tests.sites import ascii_grid, write_tiff
from tests.worlds.builders import beside, build_world
from trailbed.core.formats.terrain.settings import TerrainFile
from trailbed.worlds.sites.dem import Dem
from trailbed.worlds.sites.nodata_fill import fill_nodata

ROWS, COLUMNS = np.indices((60, 80))


@pytest.mark.parametrize(
    ("crs", "corner", "cell"),
    [
        ("EPSG:32633", (250_000, 7_700_000), 10.0),  # Grid north is 6 degrees off there.
        ("EPSG:4326", (86.5, 28.2), 1 / 120),  # 65 km wide
        ("EPSG:4326", (179.99, -16.8), 1 / 3600),
        ("EPSG:4326", (250.0, 40.0), 1 / 3600),
        ("EPSG:3857", (1_500_000, 8_400_000), 20.0),  # Its metres are half a metre there.
        ("EPSG:2232", (3_100_000, 1_700_000), 30.0),  # In feet
        ("EPSG:27700", (320_000, 510_000), 5.0),  # Its datum is 100 m from WGS 84.
        ("EPSG:31467", (3_500_000, 5_400_000), 5.0),  # Northing comes first.
    ],
)
def test_each_cell_lies_where_proj_puts_it(tmp_path, crs, corner, cell):
    altitudes = 3000.0 + 9.0 * COLUMNS + 40.0 * np.sin(ROWS / 3.0)
    path = write_tiff(tmp_path / "a.tif", altitudes, corner, cell, crs, unit="m")
    dem = Dem(TerrainFile(file=path), None)
    x, y = corner[0] + cell * (COLUMNS + 0.5), corner[1] - cell * (ROWS + 0.5)
    longitudes, latitudes = Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
    points = dem.origin.to_world(np.dstack([latitudes, longitudes, altitudes])).reshape(-1, 3)
    tolerance = 0.02 if dem.cell_size > 100 else 0.003
    np.testing.assert_allclose(dem.heights(points[:, :2]), points[:, 2], atol=tolerance)
    assert dem.contains(points[:, :2]).all()
    assert not dem.contains(1.1 * points[[0, -1], :2]).any()
    assert dem.heights(np.zeros((1, 2))) == pytest.approx(0.0, abs=1e-3)


def test_a_grid_without_coordinates_is_centred_with_north_up_and_mirrored_beyond(tmp_path):
    (path := tmp_path / "a.asc").write_text(ascii_grid(100.0 + COLUMNS - 0.5 * ROWS, cell=2))
    dem = Dem(TerrainFile(file=path), (10.0, 20.0))
    points = np.array([[10.0, 0.0], [0.0, 10.0], [69.0, 0.0], [89.0, 0.0]])
    assert dem.heights(points) == pytest.approx([5.0, 2.5, 34.5, 34.5], abs=1e-3)
    assert dem.origin.altitude == 124.75


def test_nodata_is_filled_smoothly_and_the_rest_is_kept():
    slope = np.float32(500.0 + 0.3 * COLUMNS + 0.1 * ROWS)
    is_nodata = np.hypot(COLUMNS - 41, ROWS - 27) < 15
    result = fill_nodata(np.where(is_nodata, np.float32(np.nan), slope))
    np.testing.assert_array_equal(result[~is_nodata], slope[~is_nodata])
    np.testing.assert_allclose(result, slope, atol=0.1)
    lone = np.where((ROWS == 3) & (COLUMNS == 70), np.float32(7.0), np.float32(np.nan))
    assert np.all(fill_nodata(lone) == 7.0)


def test_the_ground_is_the_files_beside_the_trail_whatever_the_presets_landforms(tmp_path):
    path = write_tiff(tmp_path / "a.tif", 200.0 + 0.1 * np.indices((200, 200))[1], cell=1.0)
    world = build_world("quarry", {"length": 100}, terrain=str(path), roughness=0, dunes=5)
    stations = np.arange(0.0, 100.0, 5.0)
    for offset, depth in ((0.0, world.settings.trail_depth), (10.0, 0.0), (-10.0, 0.0)):
        points = beside(world.route, stations, offset)
        heights, distances = world.terrain.at(points)
        is_clear = np.isclose(distances, abs(offset), atol=0.5)
        errors = (heights - 0.1 * points[:, 0] + depth)[is_clear]
        assert np.abs(errors).max() < (0.005 if offset else 0.06)
