import numpy as np
import pytest
import trimesh

from tests.sim.drives import FLAT, sim_config, straight
from tests.sites import box
from trailbed.core.calibration import Pinhole
from trailbed.core.errors import InputError
from trailbed.core.pose import Pose
from trailbed.sim.atmosphere.conditions import Conditions
from trailbed.sim.render.renderer import Renderer
from trailbed.sim.sensors.lidar.ray_casting import RayCaster, Rays
from trailbed.sim.simulation import simulate
from trailbed.tools.preview.mesh_export import corridor_meshes
from trailbed.worlds.materials.appearance import Label
from trailbed.worlds.prop_kinds import KINDS
from trailbed.worlds.structures import mesh_import
from trailbed.worlds.structures.mesh_import import MeshProp, import_mesh
from trailbed.worlds.world import World

BARE = dict.fromkeys(("trees", "bushes", "rocks", "ferns", "grass_tufts", "ruts"), 0)
GATE = trimesh.util.concatenate(
    [box([0.3, 0.3, 3], [0, side, 0]) for side in (-3, 3)] + [box([0.3, 6, 0.3], [0, 0, 1.4])]
)


@pytest.fixture
def saved(tmp_path):
    def save(mesh, name="prop.stl"):
        mesh.export(tmp_path / name)
        return str(tmp_path / name)

    return save


def plan_with(*props, heading=0.0, **world):
    return sim_config(world=FLAT | world | {"meshes": props}, route=straight(30, heading))


def world_with(*props, **changes):
    made = plan_with(*props, **changes)
    return World(made.world, made.route, 0)


def test_it_stands_upright_in_metres_beside_the_route(saved):
    lying = saved(box([4000, 3000, 2000], [7e4, 0, 0]), "hut.glb")
    world = world_with(
        {"file": lying, "at": 20, "left": 6, "scale": 0.001}, heading=np.pi / 2, **BARE
    )
    vertices = corridor_meshes(world)["mesh 1"].vertices
    np.testing.assert_allclose(
        [vertices.min(0), vertices.max(0)], [[-7, 18, 0], [-5, 22, 3]], atol=1e-6
    )


def test_it_clears_its_own_ground_and_moves_nothing_else(saved):
    barn = {"file": saved(box([30, 10, 4])), "position": [0, 30], "heading": "90 deg"}
    without = world_with().props.within(-50, -50, 50, 50).positions
    props = world_with(barn).props.within(-50, -50, 50, 50)
    is_inside = np.all(np.abs(without[:, :2] - [0, 30]) < [5.5, 15.5], axis=1)
    assert is_inside.sum() > 5
    np.testing.assert_array_equal(props.positions[props.kinds < len(KINDS)], without[~is_inside])


def test_only_a_gates_posts_are_obstacles(saved):
    world = world_with({"file": saved(GATE), "at": 15}, **BARE)
    centres = world.props.obstacles(0, -10, 30, 10).centres
    assert np.abs(np.abs(centres[:, :2]) - [15, 3]).max() < 0.25
    assert {*np.sign(centres[:, 1])} == {-1, 1}


def test_a_fine_mesh_is_simplified_and_keeps_its_form(saved, monkeypatch):
    monkeypatch.setattr(mesh_import, "MAX_TRIANGLES", 4000)
    corners = import_mesh(MeshProp(file=saved(trimesh.creation.icosphere(4)), at=0)).corners
    assert 1000 < len(corners) <= 4000
    np.testing.assert_allclose(np.linalg.norm(corners - [0, 0, 1], axis=-1), 1.0, atol=0.005)


def test_mistakes_are_refused(saved):
    with pytest.raises(InputError, match=r'prop.stl: is 4e\+03 m across.*"scale": 0.001'):
        plan_with({"file": saved(box([4000, 10, 10])), "at": 5})
    with pytest.raises(ValueError, match="past the end of the route"):
        plan_with({"file": saved(GATE), "at": 31})
    with pytest.raises(ValueError, match='needs either "position"'):
        plan_with({"file": saved(GATE)})


@pytest.mark.regression
def test_the_vehicle_passes_a_gate_and_crashes_into_a_crate(saved):
    props = {"file": saved(GATE), "at": 8}, {"file": saved(box([1, 1, 1]), "crate.obj"), "at": 20}
    assert "crashed into an obstacle 17 m along" in simulate(plan_with(*props, **BARE)).mishap


@pytest.mark.regression
@pytest.mark.parametrize("side", [-1, 1])
def test_cameras_and_lidars_see_a_single_sheet_from_either_side(tmp_path, side):
    (path := tmp_path / "wall.obj").write_text("v 0 0 0\nv 0 4 0\nv 0 4 3\nv 0 0 3\nf 1 2 3 4\n")
    props = [{"file": str(path), "at": 15}]
    world, eye = world_with(*props, **BARE), np.array([15.0 - 10.0 * side, 0.0, 1.5])
    hits = RayCaster(world).cast(
        Rays(eye[None], np.array([[side, 0.1, 0.0]]) / np.hypot(1, 0.1)), 50
    )
    assert (hits.ranges[0], hits.labels[0]) == (pytest.approx(np.hypot(10, 1)), Label.OBJECT)
    pose = Pose.from_rpy(eye, [-np.pi / 2, 0, -side * np.pi / 2])
    camera = Pinhole(width=128, height=96, fx=100, fy=100, cx=63.5, cy=47.5)
    labels = Renderer(world, 0).labels(camera, pose, Conditions())
    assert np.sum(labels == Label.OBJECT) == pytest.approx(40 * 30, abs=40)
