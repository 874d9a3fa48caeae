import json

import cv2
import numpy as np
import pytest
import yaml

from tests.system.planning.terrain import block, ground, map_of
from tests.system.stereo.test_matchers import shifted_pair
from trailbed.system.mapping.map_files import write_map
from trailbed.system.mapping.occupancy import OccupancyMap


@pytest.fixture
def pair(tmp_path):
    for name, image in zip(("left.png", "right.png"), shifted_pair(200, 80, 12.5), strict=True):
        cv2.imwrite(tmp_path / name, image)
    return "left.png", "right.png"


@pytest.fixture
def yard(tmp_path):
    write_map(map_of(ground(), block([8, -1, 0], [9, 3, 1])), tmp_path / "yard.bt")
    return "yard.bt"


def test_disparity_is_stored_as_kitti_stores_it(trailbed, pair, tmp_path):
    assert trailbed("disparity", *pair, "--out", "new/found.png").code == 0
    found = cv2.imread(tmp_path / "new" / "found.png", cv2.IMREAD_UNCHANGED)
    assert (found.dtype, found.shape) == (np.uint16, (80, 200))
    assert np.median(found[:, 20:]) / 256 == pytest.approx(12.5, abs=0.1)
    assert not found[:, :10].any()


def test_ten_bits_in_a_file_of_sixteen_match_as_eight_do(trailbed, pair, tmp_path):
    for name in pair:
        cv2.imwrite(tmp_path / name, cv2.imread(tmp_path / name, 0).astype(np.uint16) * 4)
    assert trailbed("disparity", *pair, "--out", "found.png").code == 0
    found = cv2.imread(tmp_path / "found.png", cv2.IMREAD_UNCHANGED)
    assert np.mean(np.abs(found[:, 20:] / 256 - 12.5) < 0.25) > 0.98


def test_a_swapped_pair_gets_a_hint(trailbed, pair):
    assert "left image the first" in trailbed("disparity", *pair[::-1], "--out", "found.png").out


def test_info_counts_octomaps_sample(trailbed, real_data):
    facts = json.loads(trailbed("map", "info", real_data / "octomap/geb079.bt", "--json").out)
    assert (facts["resolution"], facts["nodes"]) == (0.08, 532_566)
    assert (facts["occupied_leaves"], facts["free_leaves"]) == (143_729, 284_415)


def test_info_measures_volume_and_bounds_and_takes_an_empty_map(trailbed, tmp_path):
    cube = block([0, 0, 0], [0.8, 0.8, 0.8])
    for points, volume, bounds in [(cube, 0.512, [[0] * 3, [0.8] * 3]), (cube[:0], 0.0, None)]:
        occupancy = OccupancyMap()
        occupancy.insert(cube[0], points)
        write_map(occupancy.octree(), tmp_path / "cube.ot")
        facts = json.loads(trailbed("map", "info", "cube.ot", "--json").out)
        assert (facts["occupied_volume"], facts["bounds"]) == (volume, bounds)
        assert "occupied_volume" in trailbed("map", "info", "cube.ot").out


def test_converting_there_and_back_changes_nothing(trailbed, yard, tmp_path):
    assert trailbed("map", "convert", yard, "yard.OT").code == 0
    assert trailbed("map", "convert", "yard.OT", "again.bt").code == 0
    assert (tmp_path / "again.bt").read_bytes() == (tmp_path / yard).read_bytes()


def test_the_grid_reads_as_ross_map_server_reads_it(trailbed, yard, tmp_path):
    for _ in range(2):
        assert trailbed("map", "convert", yard, "a: grid.yaml").code == 0
    facts = yaml.safe_load((tmp_path / "a: grid.yaml").read_text())
    occupancy = 1.0 - cv2.imread(tmp_path / facts["image"], cv2.IMREAD_UNCHANGED)[::-1] / 255.0
    elevation = cv2.imread(tmp_path / "a: grid-elevation.tiff", cv2.IMREAD_UNCHANGED)[::-1]

    def cell(x, y):
        return tuple(
            ((np.array([y, x]) - facts["origin"][1::-1]) // facts["resolution"]).astype(int)
        )

    assert occupancy[cell(8.1, 2.5)] > facts["occupied_thresh"]
    assert occupancy[cell(8.1, -2.5)] < facts["free_thresh"]
    assert facts["free_thresh"] < occupancy[cell(-0.5, 0.0)] < facts["occupied_thresh"]
    assert [elevation[cell(8.1, y)] for y in (2.5, -2.5)] == pytest.approx([0.9, 0.1])


def test_plan_writes_a_way_round_the_block_or_says_that_there_is_none(trailbed, yard, tmp_path):
    command = "map", "plan", yard, "--from", "2,1", "--to", "18, 1"
    assert trailbed(*command, "--out", "way.csv").code == 0
    x, y, _ = np.loadtxt(tmp_path / "way.csv", delimiter=",", skiprows=1).T
    assert np.abs(y[(x > 8) & (x < 9)] - 1.0).min() > 2.8
    assert trailbed(*command, "--out", "way.png").code == 0
    assert cv2.imread(tmp_path / "way.png").shape == (68, 108, 3)
    refused = trailbed(*command, "--out", "none.csv", "--set", "width=8")
    assert (refused.code, refused.out[:8]) == (1, "No path:")


@pytest.mark.parametrize(
    ("command", "problem"),
    [
        ("disparity left.png gone.png --out d.png", "gone.png: there is no such file"),
        ("disparity left.png right.png --out left.png", "would be lost"),
        ("disparity left.png right.png --out d.jpg", "must end in .png"),
        ("disparity left.png right.png --out d.png --set gapp=1", 'Did you mean "gap"'),
        ("disparity left.png right.png --out d.png --set max_disparity=300", "up to 255"),
        ("map info left.png", "left.png: is not a .bt or .ot"),
        ("map convert yard.bt yard.bt", "is the map that is being read"),
        ("map convert yard.bt yard.obj", "must end in one of .bt, .ot, .ply, .yaml"),
        ("map convert yard.bt yard.ot --set width=1", "only for a grid"),
        ("map convert yard.bt mine.yaml", "Trailbed did not write it"),
        ("map convert yard.bt site.yaml", "site-slope.tiff: the grid would replace"),
        ("map convert yard.bt left.png/a.ot", "cannot be written"),
        ("map plan yard.bt --from 1 --to 2,2 --out a.csv", "--from: expected x and y"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(trailbed, pair, yard, tmp_path, command, problem):
    (tmp_path / "mine.yaml").write_text("seed: 1")
    (tmp_path / "site-slope.tiff").touch()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    refused = trailbed(*command.split())
    assert refused.code == 2
    assert problem in refused.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
