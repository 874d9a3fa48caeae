import shutil
import subprocess

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st

from trailbed.core.errors import InputError
from trailbed.system.mapping.map_files import (
    MAX_BT_BYTES,
    MAX_OT_BYTES,
    encode_bt,
    encode_ot,
    read_map,
    write_map,
)
from trailbed.system.mapping.occupancy import OccupancyMap, OccupancySettings
from trailbed.system.mapping.queries import Occupancy

octomap = pytest.importorskip("octomap")

ORIGIN = np.array([0.3, -0.2, 1.0])
POINTS = np.random.default_rng(0).normal(0.0, 1.5, (3000, 3))


def handmade(size, data, resolution="0.2"):
    header = f"# Octomap OcTree binary file\nid OcTree\nsize {size}\nres {resolution}\ndata\n"
    return header.encode() + data


def full(size, nodes, kind="OcTree"):
    header = f"# Octomap OcTree file\nid {kind}\nsize {size}\nres 0.2\ndata\n"
    return header.encode() + np.array(nodes, "<f4,u1").tobytes()


def tree_bytes(content):
    return content.partition(b"\ndata\n")[2]


@pytest.fixture(scope="module")
def scanned():
    occupancy = OccupancyMap(OccupancySettings())
    occupancy.insert(ORIGIN, POINTS)
    return occupancy


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("maps") / "map.bt"


def test_the_tree_is_byte_for_byte_octomaps(scanned, path):
    peer = octomap.OcTree(0.2)
    peer.insertPointCloud(POINTS, ORIGIN)
    peer.writeBinary(bytes(path))
    assert tree_bytes(encode_bt(scanned.octree())) == tree_bytes(path.read_bytes())


@pytest.mark.parametrize("count", [0, 1, 3000])
def test_octomap_opens_a_map_even_an_empty_one(count, path):
    occupancy = OccupancyMap(OccupancySettings(resolution=0.15))
    occupancy.insert(ORIGIN, POINTS[:count])
    path.write_bytes(encode_bt(occupancy.octree()))
    peer = octomap.OcTree(1.0)
    assert peer.readBinary(bytes(path))
    assert (peer.size(), peer.getResolution()) == (read_map(path).node_count(), 0.15)


def test_a_map_read_back_answers_as_before(scanned, path):
    path.write_bytes(encode_bt(scanned.octree()))
    loaded = OccupancyMap.from_octree(read_map(path))
    probes = np.random.default_rng(1).normal(0.0, 2.0, (5000, 3))
    assert set(scanned.occupancy(probes)) == set(Occupancy)
    np.testing.assert_array_equal(loaded.occupancy(probes), scanned.occupancy(probes))


def test_a_pruned_leaf_counts_with_its_whole_volume(path):
    solid = (np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) * 0.2
    occupancy = OccupancyMap(OccupancySettings())
    occupancy.insert(solid[0], solid)
    path.write_bytes(encode_bt(occupancy.octree()))
    tree = read_map(path)
    assert tree.leaves.levels.tolist() == [2]
    centres = tree.occupied()
    np.testing.assert_allclose(np.unique(centres, axis=0), solid)


def test_octomaps_sample_round_trips(real_data):
    sample = real_data / "octomap" / "geb079.bt"
    tree = read_map(sample)
    assert tree.node_count() == 532_566
    assert (tree.is_occupied.sum(), (~tree.is_occupied).sum()) == (143_729, 284_415)
    written = encode_bt(OccupancyMap.from_octree(tree).octree())
    assert b"size 532566\nres 0.08\n" in written
    assert tree_bytes(written) == tree_bytes(sample.read_bytes())


@pytest.mark.parametrize("encode", [encode_bt, encode_ot])
@given(data=st.data())
def test_a_file_cut_anywhere_is_refused(scanned, path, encode, data):
    content = encode(scanned.octree())
    path.write_bytes(content[: data.draw(st.integers(0, 80) | st.integers(0, len(content) - 1))])
    with pytest.raises(InputError, match=r"cut off|not a \.bt or"):
        read_map(path)


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"ply\nformat ascii 1.0\n", "not a .bt or .ot file"),
        (handmade(0, b"").replace(b"id", b"# trailbed 2 origin\nid"), "needs a newer Trailbed"),
        (handmade(0, b"").replace(b"id", b"# trailbed 1 origin 1 x\nid"), "three numbers"),
        (full(1, [(0.0, 0)], "CountingOcTree"), "only these can be read"),
        (full(3, [(0.0, 1), (1.0, 0)]), "states 3 nodes, not 2"),
        (full(2, [(0.0, 1), (np.nan, 0)]), "not a number"),
        (full(2, [(0.0, 1), (1.0, 0), (1.0, 0)]), "5 bytes follow"),
        (full(20, [(0.0, 1)] * 20), "more than 16 levels"),
        (handmade("many", b""), "needs lines like"),
        (handmade(2, b"\x02\x00", resolution="nan"), "cannot have"),
        (handmade(10**30, b"\x02\x00"), "nodes, not 2"),
        (handmade(2, b"\x55\x55"), "states 2 nodes, not 9"),
        (handmade(2, b"\x02\x00abc"), "3 bytes follow"),
        (handmade(40, b"\x03\x00" * 40), "more than 16 levels"),
    ],
)
def test_a_damaged_file_is_refused_with_its_fault(content, problem, path):
    path.write_bytes(content)
    with pytest.raises(InputError, match=problem):
        read_map(path)


@pytest.mark.parametrize(("name", "limit"), [("a.bt", MAX_BT_BYTES), ("a.ot", MAX_OT_BYTES)])
def test_an_oversized_file_is_refused(name, limit, tmp_path):
    with (path := tmp_path / name).open("wb") as file:
        file.truncate(limit + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_map(path)


def test_a_small_file_of_vast_leaves_is_read_but_not_expanded(path):
    path.write_bytes(handmade(2, b"\x02\x00"))
    tree = read_map(path)
    with pytest.raises(InputError, match=f"{8**15:,} voxels"):
        OccupancyMap.from_octree(tree)


def test_the_full_tree_is_byte_for_byte_octomaps(scanned, tmp_path):
    peer = octomap.OcTree(0.2)
    peer.insertPointCloud(POINTS, ORIGIN)
    peer.write(bytes(path := tmp_path / "peer.ot"))
    assert tree_bytes(encode_ot(scanned.octree())) == tree_bytes(path.read_bytes())
    np.testing.assert_array_equal(read_map(path).log_odds(POINTS), scanned.log_odds(POINTS))


def test_a_coloured_sample_round_trips_with_its_colours(real_data, tmp_path):
    tree = read_map(real_data / "octomap" / "sample.ot")
    assert (tree.node_count(), tree.is_occupied.sum(), tree.is_coloured) == (5190, 3665, True)
    write_map(tree, tmp_path / "again.ot")
    for before, after in zip(tree.leaves, read_map(tmp_path / "again.ot").leaves, strict=True):
        np.testing.assert_array_equal(before, after)

    write_map(tree, tmp_path / "cloud.ply")
    cloud = trimesh.load(tmp_path / "cloud.ply")
    np.testing.assert_allclose(cloud.vertices, tree.occupied(), atol=1e-6)
    np.testing.assert_array_equal(cloud.colors[:, :3], tree.voxels(tree.is_occupied).colours)


@pytest.mark.parametrize("name", ["map.bt", "map.ot", "map.ply"])
def test_a_far_origin_is_stored(name, tmp_path):
    utm = np.array([585_000.1, 4_477_000.0, 300.0])
    occupancy = OccupancyMap(origin=utm)
    occupancy.insert(utm, [utm + 1.1])
    write_map(occupancy.octree(), path := tmp_path / name)
    found = trimesh.load(path).vertices if name == "map.ply" else read_map(path).occupied()
    np.testing.assert_allclose(found, [utm + 1.1], rtol=0.0, atol=1e-6)


@pytest.mark.skipif(not shutil.which("convert_octree"), reason="octomap-tools is not installed")
@pytest.mark.parametrize("source", ["scanned.bt", "scanned.ot", "coloured.ot"])
def test_octomaps_own_tools_convert_our_files_to_what_we_would(source, scanned, request, tmp_path):
    tree = scanned.octree()
    if source == "coloured.ot":
        tree = read_map(request.getfixturevalue("real_data") / "octomap" / "sample.ot")
    write_map(tree, tmp_path / source)
    subprocess.run(["convert_octree", source, "theirs.ot"], cwd=tmp_path, check=True)
    ours, theirs = (read_map(tmp_path / name).leaves for name in (source, "theirs.ot"))
    for column in ("codes", "levels", "colours"):
        np.testing.assert_array_equal(getattr(ours, column), getattr(theirs, column))
    # It gives a .bt's leaves its own clamps, which differ from Chou's in the third figure.
    np.testing.assert_allclose(ours.log_odds, theirs.log_odds, atol=0.04 * (".bt" in source))
