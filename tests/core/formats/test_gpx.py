import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.sites import EARTH, damaged, gpx, read_or_refused
from trailbed.core.errors import InputError
from trailbed.core.formats import gpx as gpx_module
from trailbed.core.formats.gpx import read_gpx

PLACES = [[46.5, 13.25], [46.75, -13.5], [-47.0, 13.75]]
TRACK = gpx(PLACES)
BARE = "".join(line for line in TRACK.splitlines() if "trkpt" in line)
BOMB = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("gpx") / "a.gpx"


def test_the_real_track_has_its_published_length(real_data):
    (track,) = read_gpx(real_data / "gps" / "Mojstrovka.gpx")
    latitudes, longitudes, elevations = track.points.T
    assert (len(latitudes), elevations[0]) == (184, 1614.678)
    assert EARTH.line_length(longitudes, latitudes) == pytest.approx(2701, abs=0.5)


@pytest.mark.parametrize(
    "content",
    [
        TRACK.encode("utf-16"),
        TRACK.encode("utf-8-sig"),
        ("\n\n" + TRACK.replace("\n", "\r\n")).encode(),
        TRACK.replace("/>\n", "/></trkseg><trkseg>", 1).encode(),
        TRACK.replace("<trk>", '<wpt lat="1" lon="2"/><trk/><trk>').encode(),
        TRACK.replace("<trkseg>", '<trkseg><trkpt lat="0" lon="0"/>').encode(),
        f"<gpx><rte>{BARE.replace('trkpt', 'rtept')}</rte></gpx>".encode(),
        f"<g:gpx xmlns:g='urn:g'>{BARE.replace('trkpt', 'g:wpt')}</g:gpx>".encode(),
    ],
    ids=range(8),
)
def test_it_reads_the_same_however_it_is_written(path, content):
    path.write_bytes(content)
    (track,) = read_gpx(path)
    assert track.points[:, :2].tolist() == PLACES
    assert np.isnan(track.points[:, 2]).all()


@pytest.mark.parametrize(
    ("name", "declared", "saved_as"),
    [
        ("Лес", "windows-1251", "cp1251"),
        ("Łódź", "ISO-8859-2", "iso8859-2"),
        ("森", "Shift_JIS", "shift_jis"),
        ("Лес", "windows-1251", "utf-8"),
        ("Лес", "UTF-8", "utf-16"),
        ("Forêt", "UTF-8", "cp1252"),
        ("Forêt", "windows-9999", "cp1252"),
    ],
)
def test_a_name_is_decoded_as_declared_or_as_an_editor_saved_it(path, name, declared, saved_as):
    path.write_bytes(TRACK.replace("UTF-8", declared).replace("day", name).encode(saved_as))
    assert read_gpx(path)[0].name == f"{name} 1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRACK.replace("46.75", "96.75"), ':5: lat: "96.750000000" is not within 90 degrees'),
        (TRACK.replace("46.75", "N46.75"), ":5: lat: .* is not a number"),
        (TRACK.replace(' lon="13.250000000"', ""), ':4: <trkpt> has no "lon"'),
        (TRACK.replace("46.75", "46,75"), ":5: lat: .* is not a number"),
        (TRACK[:-40], ":6: is damaged or cut off in <trkseg>"),
        (gpx(PLACES[:1]), ": has no track or route"),
        ("<kml/>", ":1: is not GPX"),
        (f'<!DOCTYPE gpx [<!ENTITY e0 "ha">{BOMB}]><gpx>&e12;</gpx>', ":1: declares entities"),
        ("<gpx>" * 100, ":1: nests deeper than the limit"),
    ],
    ids=range(9),
)
def test_a_mistake_is_named_with_its_line(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=f"a.gpx{message}"):
        read_gpx(path)


def test_too_many_points_are_refused(path, monkeypatch):
    monkeypatch.setattr(gpx_module, "MAX_POINTS", 2)
    path.write_text(TRACK)
    with pytest.raises(InputError, match=":6: has more than the limit of 2 points"):
        read_gpx(path)


@given(st.lists(st.tuples(st.floats(1e-6, 90), st.floats(-180, 180)), min_size=2, max_size=6))
def test_coordinates_survive(path, places):
    path.write_text(gpx(places))
    np.testing.assert_allclose(read_gpx(path)[0].points[:, :2], places, rtol=0, atol=1e-9)


@given(copy=damaged(TRACK.rstrip().encode()))
def test_a_damaged_copy_is_read_or_refused_and_a_cut_one_is_refused(path, copy):
    path.write_bytes(copy)
    is_cut = TRACK.encode().startswith(copy) and not copy.endswith(b"</gpx>")
    assert read_or_refused(read_gpx, path) is None or not is_cut
