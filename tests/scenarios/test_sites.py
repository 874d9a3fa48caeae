"""Scenarios on a user's own terrain, track and meshes."""

import shutil

import cv2
import numpy as np
import pytest
from pyproj import CRS, Transformer
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from tests.sim.drives import column
from tests.sites import ascii_grid, box, gpx, places_of
from trailbed.core.errors import InputError
from trailbed.scenarios import load, run
from trailbed.scenarios.engine.config.resolution import build_scenario
from trailbed.scenarios.engine.hashing import digest
from trailbed.tools.experiments.batch.cache import Fingerprints
from trailbed.tools.experiments.batch.file_bundle import pack, relocated
from trailbed.tools.experiments.batch.job import job_for

SCENARIO = """
world: {preset: meadow, terrain: field.asc, meshes: [{file: crate.obj, at: 20, left: 4}]}
route: drive.gpx
rig: {stereo: null}
teach: {}
estimators: [ekf-local]
"""
# The field is 200 m wide. Its middle is at 46 N, 15 E, and its east rises by 80 %.
WEST, SOUTH = 499_900.0, 5_093_947.5
FIELD = 400.0 + 4.0 * np.maximum(np.indices((40, 40))[1] - 29.5, 0.0)


@pytest.fixture
def site(tmp_path):
    (folder := tmp_path / "site").mkdir()
    (folder / "field.asc").write_text(ascii_grid(FIELD, WEST, SOUTH, 5))
    (folder / "field.prj").write_text(CRS(32633).to_wkt("WKT1_ESRI"))
    (folder / "drive.gpx").write_text(gpx(places_of([[-20, 10], [20, 10]])))
    (folder / "crate.obj").write_text("mtllib crate.mtl\n" + box([1, 1, 1]).export(file_type="obj"))
    (folder / "crate.mtl").write_text("newmtl wood\nKd 0.5 0.3 0.1\n")
    (folder / "site.yaml").write_text(SCENARIO)
    return folder / "site.yaml"


def test_the_origin_is_on_the_ground_at_the_tracks_start_or_the_terrains_middle(site):
    for overrides, place in ({}, places_of([[-20, 10]])[0]), ({"route": "loop"}, [46, 15]):
        origin = load(site, overrides=overrides).world.origin
        assert [origin.latitude, origin.longitude, origin.altitude] == pytest.approx(
            [*place, 400], abs=1e-6
        )


def test_a_presets_own_origin_gives_way_to_the_files(site):
    desert = load(site, overrides={"world.preset": "desert"})
    assert desert.world.origin == load(site).world.origin


def test_a_stated_origin_leaves_the_track_where_it_is(site):
    scenario = load(site, overrides={"world.origin": {"latitude": 46, "longitude": 15}})
    np.testing.assert_allclose(
        scenario.source.config.site().route.point([0, 40]), [[-20, 10], [20, 10]], atol=0.01
    )


def test_a_generated_route_finds_the_gentle_ground(site):
    for seed in range(3):
        route = (
            load(site, seed=seed, overrides={"route": {"length": 400}}).source.config.site().route
        )
        assert route.point(np.arange(400.0))[:, 0].max() < 53


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"route": [[0, 0], [90, 0]]},
            r"climbs by 8[01] % on field.asc, 4\d m from its start.* 60 %",
        ),
        ({"route": [[90, 0], [0, 0]]}, "falls by 80 %.*on dirt only to 65 %"),
        (
            {"route": [[0, 0], [0, 150]]},
            r"leaves field.asc 10\d m from its start.*latitudes 45.999",
        ),
        ({"world.origin": {"latitude": 47, "longitude": 15}}, "47.00000, 15.00000 lies outside"),
        ({"world.terrain.crs": 32634}, "its start at 46.00009, 14.99974 lies outside field.asc"),
        ({"world.terrain.crs": "UTM"}, 'unknown coordinate system "UTM"'),
        ({"world.terrain": "feild.asc"}, "there is no file"),
        ({"world": {"origin": {"latitude": 47, "longitude": 15}}}, "is 111 km from the GPX"),
    ],
)
def test_what_cannot_be_driven_is_refused_on_loading(site, overrides, message):
    with pytest.raises(InputError, match=message):
        load(site, overrides=overrides)


def test_a_terrain_without_coordinates_takes_no_track_and_is_noted(site):
    site.with_name("field.prj").unlink()
    with pytest.raises(InputError, match=r"site.yaml:2: world.terrain: .*no coordinate system"):
        load(site)
    (note,) = load(site, overrides={"route": [[0, 0], [30, 0]]}).source.config.site().notes()
    assert "GPS fixes are not the site's" in note


def test_notes_tell_where_the_world_departs_from_the_files(site):
    assert load(site).source.config.site().notes() == []
    holed = np.where(np.indices(FIELD.shape)[1] == 20, -9999, FIELD)
    site.with_name("field.asc").write_text(ascii_grid(holed, WEST, SOUTH, 5))
    site.with_name("drive.gpx").write_text(
        gpx(places_of([[-20.5, 0], [20, 0], [20, 1], [12, 1], [12, 60]]))
    )
    stray, void = load(site).source.config.site().notes()
    assert "bends too tightly" in stray
    assert "no data under 5 m of the route" in void


@pytest.mark.parametrize(
    "world", ["field.asc", "{terrain: field.asc}", "{terrain: {file: field.asc}}"]
)
def test_paths_hold_in_a_stored_or_an_extending_scenario_elsewhere(site, tmp_path, world):
    site.write_text(f"world: {world}\nroute: drive.gpx\n")
    scenario = load(site, overrides={"world.terrain.height_unit": "m"})
    (tmp_path / "stored.yaml").write_text(scenario.to_yaml())
    child = "extend: site/site.yaml\nname: site\nworld: {terrain: {height_unit: m}}"
    (tmp_path / "child.yaml").write_text(child)
    for name in ("stored.yaml", "child.yaml"):
        assert load(tmp_path / name).content() == scenario.content()


def test_cached_results_and_maps_expire_with_each_file(site):
    scenario, watcher = load(site), Fingerprints()

    def keys():
        return Fingerprints().by_label(scenario)["ekf-local"], digest(
            scenario.teach_source.cache_key()
        )

    watcher.by_label(scenario)
    seen = {*keys(), *keys()}
    for name in ("field.asc", "field.prj", "drive.gpx", "crate.obj", "crate.mtl"):
        with site.with_name(name).open("a") as file:
            file.write("\n")
        seen |= {*keys()}
    assert len(seen) == 2 * 6
    with pytest.raises(InputError, match=r"field.asc: changed while runs"):
        watcher.refuse_changed_files()


def test_a_cluster_gets_all_the_files(site, tmp_path):
    scenario = load(site)
    job, parcel, names = job_for(scenario), pack([scenario]), [f.name for f in scenario.site_files]
    shutil.rmtree(site.parent)
    parcel.unpack(tmp_path / "far")
    there = build_scenario(relocated(job, tmp_path / "far", ()))
    assert [file.name for file in there.site_files] == names
    assert (len(names), there.world.origin) == (5, scenario.world.origin)


@pytest.mark.regression
def test_on_real_terrain_the_gps_reports_the_files_own_coordinates(real_data, tmp_path):
    """The track is drawn on the national grid, and the fixes are taken back there by PROJ alone."""
    tile, along = real_data / "terrain" / "TM1_564_146.tif", np.arange(0.0, 160.0, 0.05)
    drawn = np.column_stack([564_520 + 0.8 * along, 146_420 + 0.6 * along + 6 * np.sin(along / 20)])
    from_grid = Transformer.from_crs(3794, 4326, always_xy=True)
    longitudes, latitudes = from_grid.transform(*drawn[::60].T)
    (tmp_path / "drive.gpx").write_text(gpx(zip(latitudes, longitudes, strict=True)))
    (tmp_path / "site.yaml").write_text(f"""
        world:
          terrain: {tile}
          origin: {{latitude: 46.458, longitude: 15.835}}
          trail_depth: 0
          roughness: 0
        route: drive.gpx
        drive: {{wander: 0}}
        rig: {{preset: ideal, stereo: null, gps: {{rate: 5, position: [0, 0, 0]}}}}
        estimators: [ekf-global]
        expect: {{ekf-global.ate_rmse: < 1}}
    """)
    result = run(load(tmp_path / "site.yaml"))
    assert (result.mishap, result.passed) == (None, True)
    fixes = result.recording.streams["gps"]
    x, y = from_grid.transform(
        column(fixes, "longitude"), column(fixes, "latitude"), direction="INVERSE"
    )
    # The origin is 600 m away, where grid north for true north would be 6 m off.
    assert np.hypot(x[0] - drawn[0, 0], y[0] - drawn[0, 1]) < 0.05
    assert KDTree(drawn).query(np.column_stack([x, y]))[0].max() < 0.3
    heights = cv2.imread(tile, cv2.IMREAD_UNCHANGED)
    ground = map_coordinates(heights, [146_999 - y, x - 564_000], order=1)
    errors = column(fixes, "altitude") - result.scenario.rig.vehicle.wheel_radius - ground
    assert np.median(np.abs(errors)) < 0.03
    assert np.abs(errors).max() < 0.3
