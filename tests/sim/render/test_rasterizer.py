import numpy as np
import pytest

from trailbed.core.calibration import Pinhole
from trailbed.core.pose import Pose
from trailbed.sim.render.antialiasing import antialias, find_silhouettes
from trailbed.sim.render.framebuffer import to_row_major
from trailbed.sim.render.mesh import COLUMNS, DRAW, FACE, InstancedMesh
from trailbed.sim.render.mipmaps import texture_atlas
from trailbed.sim.render.projection import NEAR, perspective
from trailbed.sim.render.rasterizer import rasterize
from trailbed.worlds.materials.textures import Pattern, texture

CAMERA = Pinhole(131, 70, 80.0, 90.0, 61.3, 36.1)


def rasterized(faces, camera=CAMERA, card_size=0.0, pixel=1.0):
    """Rasterize faces with (N, 3 or 4, 3) corners in the camera's frame."""
    count, corners, _ = faces.shape
    mesh = InstancedMesh(
        np.zeros((count * corners, COLUMNS), np.float32), np.zeros(count, FACE), np.zeros(1, DRAW)
    )
    mesh.vertices[:, :3] = faces.reshape(-1, 3)
    mesh.faces["corners"] = np.arange(count * corners).reshape(count, corners)[:, [0, 1, 2, -1]]
    mesh.faces["card_size"], mesh.faces["pattern"] = card_size, Pattern.SPRAY
    draw = {"vertex_count": count * corners, "face_count": count, "pixel_size": pixel}
    for name, value in (draw | {"cos": 1.0, "scale": 1.0, "radius": 1e3}).items():
        mesh.draws[name] = value
    return rasterize([mesh], perspective(camera, Pose.identity()), texture_atlas())


def depth_of(faces, camera=CAMERA, card_size=0.0, pixel=1.0):
    buffer, _ = rasterized(faces, camera, card_size, pixel)
    inverse_depth = to_row_major(buffer.inverse_depth, camera.width, camera.height)
    return np.where(inverse_depth > 0.0, 1.0 / inverse_depth, np.inf)


def cast_rays(triangles):
    """Compute the depth image by intersecting each pixel's ray with each triangle."""
    rays = CAMERA.back_project(np.ones((CAMERA.height, CAMERA.width)))
    nearest = np.full(len(rays), np.inf)
    for a, b, c in triangles:
        weights = np.linalg.solve(np.column_stack([a, b, c]), rays.T)
        depth, faces_camera = 1.0 / weights.sum(axis=0), np.cross(b - a, c - a) @ a < 0.0
        hit = (weights.min(axis=0) >= 0.0) & (depth >= NEAR) & faces_camera
        nearest = np.where(hit, np.minimum(nearest, depth), nearest)
    return nearest.reshape(CAMERA.height, CAMERA.width)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [0.15, 3.0])
def test_triangles_before_beside_and_behind_the_camera_agree_with_ray_casting(seed, size):
    triangles = np.random.default_rng(seed).normal([0, 0, 0.7 * size], size, (25, 3, 3))
    expected = cast_rays(triangles)
    assert np.isfinite(expected).mean() > 0.1
    assert np.isclose(depth_of(triangles), expected, rtol=1e-3).mean() > 0.998


def test_a_card_has_the_holes_of_its_texture_from_either_side():
    camera = Pinhole(256, 256, 256.0, 256.0, 127.5, 127.5)
    card = np.array([[[-1.0, -1, 2], [1, -1, 2], [-1, 1, 2], [1, 1, 2]]])
    leaves = np.isfinite(texture(Pattern.SPRAY))
    assert np.array_equal(depth_of(card, camera, 2.0, 1e-3) == 2.0, leaves)
    assert np.array_equal(depth_of(card * [-1, 1, 1], camera, 2.0, 1e-3) == 2.0, leaves[:, ::-1])
    for pixel in (0.03, 0.1):
        covered = np.isfinite(depth_of(card, camera, 2.0, pixel)).mean()
        assert covered == pytest.approx(leaves.mean(), abs=0.03)


def coverage_of(faces, camera, **card):
    """Return the coverage before and after antialiasing."""
    buffer, visible = rasterized(faces, camera, **card)
    size = camera.width, camera.height
    hard = (to_row_major(buffer.faces, *size) >= 0).astype(np.float32)
    smooth = hard.copy()
    antialias(find_silhouettes(buffer, visible, texture_atlas(), size), smooth, 0)
    return hard, smooth


@pytest.mark.parametrize("edge", [30.1, 30.45, 30.8, 31.3, 31.9])
@pytest.mark.parametrize("axes", [[0, 1, 2], [1, 0, 2]])
def test_a_pixel_that_an_edge_cuts_gets_its_share_of_the_face(edge, axes):
    camera = Pinhole(62, 62, 1.0, 1.0, 0.0, 0.0)
    triangle = np.array([[edge, -900, 1], [-900, 30, 1], [edge, 900, 1]])[:, axes]
    _, smooth = coverage_of(np.array([triangle, triangle[::-1]]), camera)
    line = smooth[30] if axes[0] == 0 else smooth[:, 30]
    assert line == pytest.approx(np.clip(edge + 0.5 - np.arange(62), 0, 1), abs=0.01)


def test_antialiased_leaves_are_nearer_to_a_supersampled_image():
    card = np.array([[[-1.0, -1, 2], [1, -1, 2], [-1, 1, 2], [1, 1, 2]]])
    leaves = {"card_size": 2.0, "pixel": 2.0 / 60}
    hard, smooth = coverage_of(card, Pinhole(64, 64, 60.0, 60.0, 31.5, 31.5), **leaves)
    fine, _ = coverage_of(card, Pinhole(512, 512, 480.0, 480.0, 255.5, 255.5), **leaves)
    exact = fine.reshape(64, 8, 64, 8).mean(axis=(1, 3))
    assert np.var(smooth - exact) < 0.3 * np.var(hard - exact)
