import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from tests.sites import box, damaged, read_or_refused
from trailbed.core.errors import InputError
from trailbed.core.formats.terrain import meshes
from trailbed.core.formats.terrain.meshes import read_mesh

CRATE = box([1, 2, 3], [10, 0, 0])
SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0.1 0.1\nusemtl paint\nf 1/1 2/1 3/1 4/1\n"
STEPS = "v 0 0 0\nv 1.5 0 0\nv 0 1 0\nf 1 2 3\nv 0 0 5\nv 1.5 0 5\nv 0 1 5\nf 4 5 6\n"


@pytest.fixture(
    scope="module",
    params=[("glb", {}), ("obj", {}), ("ply", {}), ("ply", {"encoding": "ascii"}), ("stl", {})],
    ids=["glb", "obj", "ply", "ascii-ply", "stl"],
)
def sample(request, tmp_path_factory):
    suffix, options = request.param
    CRATE.export(path := tmp_path_factory.mktemp("mesh") / f"crate.{suffix}", **options)
    return path, path.read_bytes()


def test_triangles_survive_each_format(sample):
    path, content = sample
    path.write_bytes(content)
    np.testing.assert_allclose(read_mesh(path).corners, CRATE.triangles)


@settings(max_examples=20)
@given(data=st.data())
def test_a_damaged_copy_is_read_or_refused(sample, data):
    path, content = sample
    path.write_bytes(copy := data.draw(damaged(content)))
    mesh = read_or_refused(read_mesh, path)
    # An OBJ does not say how much it holds.
    if mesh is not None and content.startswith(copy) and path.suffix != ".obj":
        np.testing.assert_allclose(mesh.corners, CRATE.triangles)


def test_each_node_of_a_scene_is_where_its_transform_puts_it(tmp_path):
    scene = trimesh.Scene()
    for east in (0, 5):
        scene.add_geometry(
            CRATE, transform=trimesh.transformations.translation_matrix([east, 0, 0])
        )
    for name, content in scene.export(file_type="gltf").items():
        (tmp_path / name).write_bytes(content)
    mesh = read_mesh(tmp_path / "model.gltf")
    assert (len(mesh.corners), mesh.corners[..., 0].max()) == (24, 15.5)
    assert set(mesh.files) == set(tmp_path.iterdir())
    mesh.files[-1].unlink()
    with pytest.raises(InputError, match=r"\.bin: there is no such file"):
        read_mesh(tmp_path / "model.gltf")


def test_colours_come_from_the_material_or_its_texture(tmp_path):
    (path := tmp_path / "sign.obj").write_text("mtllib sign.mtl\n" + SQUARE)
    assert np.ptp(read_mesh(path).colours) == 0
    (tmp_path / "sign.mtl").write_text("newmtl paint\nKd 1 0 0\n")
    assert read_mesh(path).colours.tolist() == [[1, 0, 0]] * 2
    Image.new("RGB", (4, 4), (0, 128, 255)).save(tmp_path / "paint.png")
    (tmp_path / "sign.mtl").write_text("newmtl paint\nKd 1 1 1\nmap_Kd C:\\art\\paint.png\n")
    mesh = read_mesh(path)
    np.testing.assert_allclose(mesh.colours, [[0, 0.216, 1]] * 2, atol=0.005)
    assert [file.name for file in mesh.files] == ["sign.obj", "sign.mtl", "paint.png"]


def test_a_text_ply_that_is_cut_in_its_last_face_is_refused(tmp_path):
    (path := tmp_path / "a.ply").write_bytes(CRATE.export(file_type="ply", encoding="ascii")[:-3])
    with pytest.raises(InputError, match="holds less than its header says"):
        read_mesh(path)


def test_names_with_windows_accents_are_read(tmp_path):
    (path := tmp_path / "a.obj").write_text(
        "mtllib a.mtl\n" + SQUARE.replace("paint", "grün"), "cp1252"
    )
    (tmp_path / "a.mtl").write_text("newmtl grün\nKd 0 1 0\n", "cp1252")
    assert read_mesh(path).colours.tolist() == [[0, 1, 0]] * 2


@pytest.mark.parametrize(
    "text",
    [
        STEPS.upper(),
        STEPS.replace("v 1", "v\t1"),
        STEPS.replace("\nf 4", "\n  f 4"),
        STEPS.replace("\n", " # a note\n"),
        STEPS.replace("f 4", "f \\\n4"),
        STEPS.replace("1 2 3", "-3 -2 -1").replace("4 5 6", "-3//1 -2//1 -1//1"),
    ],
    ids=range(6),
)
def test_an_obj_reads_the_same_however_it_is_written(tmp_path, text):
    (path := tmp_path / "a.obj").write_text(text)
    assert read_mesh(path).corners.tolist() == [[[0, 0, z], [1.5, 0, z], [0, 1, z]] for z in (0, 5)]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("1.5 0 5", "1.5 O 5", ':6: "O" is not a number'),
        ("1.5 0 5", "1,5 0 5", ':6: "1,5" is not a number'),
        ("1.5 0 5", "1.5 0", ":6: a vertex needs 3 numbers"),
        ("1 2 3", "0 1 2", ":4: there is no vertex 0"),
        ("4 5 6", "4 5 7", ":8: there is no vertex 7"),
    ],
)
def test_a_mistake_in_an_obj_is_named_with_its_line(tmp_path, right, wrong, message):
    (path := tmp_path / "a.obj").write_text(STEPS.replace(right, wrong))
    with pytest.raises(InputError, match=f"a.obj{message}"):
        read_mesh(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_text_stl_or_ply_is_read_but_not_with_decimal_commas(tmp_path, encoding):
    texts = {"a.stl": CRATE.export(file_type="stl_ascii")}
    texts["a.ply"] = CRATE.export(file_type="ply", encoding="ascii").decode()
    for name, text in texts.items():
        (path := tmp_path / name).write_text(text, encoding)
        np.testing.assert_allclose(read_mesh(path).corners, CRATE.triangles)
        path.write_text(text.replace(".5", ",5"), encoding)
        with pytest.raises(InputError, match="is damaged"):
            read_mesh(path)


def test_a_material_is_found_in_any_letter_case(tmp_path):
    (path := tmp_path / "a.obj").write_text("mtllib sign.mtl\n" + SQUARE)
    (tmp_path / "Sign.MTL").write_text("newmtl paint\nKd 1 0 0\n")
    assert read_mesh(path).colours.tolist() == [[1, 0, 0]] * 2


def test_a_compressed_gltf_is_refused_as_such(tmp_path):
    (path := tmp_path / "a.gltf").write_text(
        '{"extensionsRequired": ["KHR_draco_mesh_compression"]}'
    )
    with pytest.raises(InputError, match="is compressed with draco"):
        read_mesh(path)


def test_points_alone_and_too_many_triangles_are_refused(tmp_path, monkeypatch):
    trimesh.PointCloud(CRATE.vertices).export(path := tmp_path / "scan.ply")
    with pytest.raises(InputError, match="has no triangles"):
        read_mesh(path)
    CRATE.export(path)
    monkeypatch.setattr(meshes, "MAX_TRIANGLES", 11)
    with pytest.raises(InputError, match="has 12 triangles, and the limit is 11"):
        read_mesh(path)
    CRATE.export(path := tmp_path / "crate.obj")
    with pytest.raises(InputError, match="has 12 faces, and the limit is 11 triangles"):
        read_mesh(path)
