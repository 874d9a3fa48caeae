import re
import struct

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from pyproj import CRS, Transformer

from tests.sites import ascii_grid, damaged, read_or_refused, write_tiff
from trailbed.core.errors import InputError
from trailbed.core.formats.terrain.elevation import read_terrain
from trailbed.core.formats.terrain.settings import TerrainFile

HEIGHTS = 1200.0 + 7.0 * np.arange(20.0).reshape(4, 5)
GRID = ascii_grid(HEIGHTS + 0.25)
CENTIMETRES = arrays(
    np.int32,
    array_shapes(min_dims=2, max_dims=2, min_side=2),
    elements=st.integers(-40_000, 880_000),
)


def read(path, **keys):
    return read_terrain(TerrainFile(file=path, **keys))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("grids")


def bare_tiff(geo_keys, doubles=(0.0,), size=(5, 4)):
    """`HEIGHTS`, tag by tag as the standard has it, with cell (0, 0) tied to (1000, 2000)."""
    keys = [1, 1, 0, len(geo_keys), *(number for key in geo_keys for number in key)]
    tags = {
        256: ("I", [size[0]]),
        257: ("I", [size[1]]),
        258: ("H", [32]),
        262: ("H", [1]),
        273: ("I", [8]),
        279: ("I", [80]),
        339: ("H", [3]),
        33550: ("d", [10, 10, 0]),
        33922: ("d", [0, 0, 0, 1000, 2000, 0]),
        34735: ("H", keys),
        34736: ("d", doubles),
    }
    data, entries = HEIGHTS.astype("<f4").tobytes(), b""
    for tag, (kind, values) in tags.items():
        packed = struct.pack(f"<{len(values)}{kind}", *values)
        if len(packed) > 4:
            data, packed = data + packed, struct.pack("<I", 8 + len(data))
        entries += struct.pack("<HHI4s", tag, {"H": 3, "I": 4, "d": 12}[kind], len(values), packed)
    start = b"II*\0" + struct.pack("<I", 8 + len(data))
    return start + data + struct.pack("<H", len(tags)) + entries + bytes(4)


def test_the_real_files_have_their_published_values(real_data):
    slovenia = read(real_data / "terrain" / "TM1_564_146.tif")
    assert (slovenia.heights.shape, slovenia.crs.to_epsg()) == ((1000, 1000), 3794)
    assert [slovenia.heights.min(), slovenia.heights.max()] == pytest.approx([254.97, 325.05])
    gully = read(real_data / "terrain" / "west_bijou_gully.asc")
    assert (np.isnan(gully.heights).sum(), gully.cell_size, gully.crs) == (2739, 3.0, None)
    span = [np.nanmin(gully.heights), np.nanmax(gully.heights)]
    assert span == pytest.approx([1680.78, 1725.43], abs=0.005)


@pytest.mark.parametrize(
    ("kind", "empty", "options"),
    [
        ("int16", -32768, {"nodata": -32768, "compress": "lzw", "predictor": 2}),
        ("int16", 32767, {"endianness": "big"}),
        ("uint16", 0, {"nodata": 0, "compress": "packbits"}),
        ("float32", np.nan, {"compress": "deflate", "predictor": 3, "tiled": True}),
        ("float32", -3.4028235e38, {"compress": "lerc"}),
        ("float32", -9999, {"compress": "zstd"}),
        ("float64", -1.7e308, {"bigtiff": "yes"}),
    ],
)
def test_a_geotiff_reads_the_same_however_it_is_stored(tmp_path, kind, empty, options):
    values = HEIGHTS.astype(kind)
    values[1, 2] = empty
    grid = read(write_tiff(tmp_path / "a.tif", values, **options))
    np.testing.assert_array_equal(grid.heights, np.where(HEIGHTS == 1249, np.nan, HEIGHTS))
    assert grid.map_from_cell @ [4, 3, 1] == pytest.approx([500_009, 5_099_993], abs=1e-6)


@pytest.mark.parametrize(("raster_type", "centre"), [(1, [1005, 1995]), (2, [1000, 2000])])
def test_a_tie_point_is_a_cells_corner_unless_pixels_are_points(tmp_path, raster_type, centre):
    keys = [(1024, 0, 1, 1), (1025, 0, 1, raster_type), (3072, 0, 1, 32633)]
    (path := tmp_path / "a.tif").write_bytes(bare_tiff(keys))
    assert read(path).map_from_cell[:, 2].tolist() == centre


def test_a_projection_without_a_code_is_built_from_its_parameters(tmp_path):
    plain = {1024: 1, 2048: 4326, 3072: 32767, 3074: 32767, 3075: 1, 3076: 9001}
    parameters = {3080: 11.5, 3081: 47.25, 3082: 1005.0, 3083: 1995.0, 3092: 1.0}
    keys = [(key, 0, 1, value) for key, value in plain.items()]
    keys += [(key, 34736, 1, index) for index, key in enumerate(parameters)]
    (path := tmp_path / "a.tif").write_bytes(bare_tiff(keys, [*parameters.values()]))
    grid = read(path)
    place = Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(
        *grid.map_from_cell[:, 2]
    )
    assert place == pytest.approx((11.5, 47.25), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "keys", "metres"),
    [
        ({"crs": "EPSG:2232+6360"}, {}, 1200 / 3937),
        ({"crs": "EPSG:2232+5703"}, {}, 1.0),
        ({"crs": "EPSG:2232"}, {"height_unit": "ft"}, 0.3048),
        ({"unit": "Feet"}, {}, 0.3048),
        ({"scale": 0.1}, {}, 0.1),
    ],
)
def test_heights_end_in_metres(tmp_path, options, keys, metres):
    grid = read(write_tiff(tmp_path / "a.tif", HEIGHTS, **options), **keys)
    np.testing.assert_allclose(grid.heights, HEIGHTS * metres, rtol=3e-7)


@pytest.mark.parametrize(
    ("values", "options", "keys", "message"),
    [
        (HEIGHTS, {"crs": "EPSG:2232"}, {}, 'US survey foot.*Give "height_unit"'),
        (HEIGHTS, {"unit": "fathom"}, {}, 'in "fathom"'),
        (HEIGHTS * 7, {}, {}, "row 3, column 4: no ground is 9037 m high"),
        (HEIGHTS, {"crs": None, "cell": None}, {}, 'Give "cell_size"'),
        (HEIGHTS, {"crs": "EPSG:4326"}, {}, 'cells are 2.22e.05 m wide.*give "crs"'),
        (HEIGHTS, {}, {"crs": "EPSG:32632+5715"}, "holds depths, not heights"),
        (HEIGHTS, {}, {"cell_size": 1}, 'Leave "cell_size" out'),
        (HEIGHTS, {}, {"height_range": (0, 9)}, 'Leave "height_range" out'),
        (HEIGHTS * np.nan, {}, {}, "no data in any cell"),
        (HEIGHTS[:1], {}, {}, "needs 2 by 2"),
        (np.uint8(HEIGHTS / 9), {}, {}, 'Give "height_range"'),
        (np.stack([HEIGHTS, -HEIGHTS]), {}, {}, "has 2 bands"),
    ],
)
def test_what_is_unclear_is_refused_with_the_key_that_settles_it(
    tmp_path, values, options, keys, message
):
    with pytest.raises(InputError, match=f"a.tif: .*{message}"):
        read(write_tiff(tmp_path / "a.tif", values, **options), **keys)


def test_a_grid_past_the_limit_is_refused_from_its_header(tmp_path):
    (tmp_path / "a.tif").write_bytes(bare_tiff([], size=(20_000, 20_000)))
    (tmp_path / "a.asc").write_text(re.sub(r"(ncols|nrows) \d", r"\1 20000", GRID))
    for name in ("a.tif", "a.asc"):
        with pytest.raises(InputError, match="20000 by 20000 cells, and the limit is 150 million"):
            read(tmp_path / name)


def test_an_srtm_tile_lies_where_its_name_says(tmp_path):
    np.full((1201, 1201), 300, ">i2").tofile(path := tmp_path / "S34W071.hgt")
    grid = read(path)
    assert grid.map_from_cell @ [0, 1200, 1] == pytest.approx([-71, -34])
    assert (grid.heights[7, 9], grid.crs.is_geographic) == (300, True)


def test_a_png_takes_its_place_from_a_world_file_or_a_cell_size(tmp_path):
    cv2.imwrite(path := tmp_path / "a.png", np.array([[0, 65535], [13107, 1]], np.uint16))
    grid = read(path, cell_size=0.5, height_range=(100, 200))
    np.testing.assert_allclose(grid.heights, [[100, 200], [120, 100.0015]], atol=1e-4)
    (tmp_path / "a.PGW").write_text("2,0\r\n0.5\r\n0.25\r\n-2\r\n700\r\n900\r\n")
    (tmp_path / "a.prj").write_text(CRS(25832).to_wkt("WKT1_ESRI"))
    grid = read(path, height_range=(0, 1))
    assert grid.map_from_cell.tolist() == [[2, 0.25, 700], [0.5, -2, 900]]
    assert grid.crs.to_epsg() == 25832
    (tmp_path / "a.PGW").write_text("2\n0\nO\n-2\n700\n900\n")
    with pytest.raises(InputError, match=r'a.PGW:3: column 1: "O" is not a number'):
        read(path, height_range=(0, 1))


@pytest.mark.parametrize(
    "text",
    [
        GRID.upper(),
        GRID.replace(".", ","),
        GRID.replace(".", ",").replace(" ", ";"),
        GRID.replace(" ", ","),
        GRID.replace(" ", "\t").replace("\n", "\r\n\r\n"),
        GRID.replace("5 1", "5\n1", 7),
        GRID.replace("5\n1", "5 1").rstrip(),
        GRID.replace("cellsize 2.5", "dx 2.5\ndy 2.5").replace("NODATA_value -9999\n", ""),
        GRID.replace("corner 500000", "center 500001.25").replace("-9999", "nan"),
        "\ufeffSurvey of the north field\n" + GRID,
    ],
    ids=range(10),
)
def test_an_ascii_grid_reads_the_same_however_it_is_written(tmp_path, text):
    (path := tmp_path / "a.asc").write_text(text, "utf-8", newline="")
    grid = read(path)
    np.testing.assert_array_equal(grid.heights, HEIGHTS + 0.25)
    assert grid.map_from_cell.tolist() == [[2.5, 0, 500_001.25], [0, -2.5, 5_100_008.75]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace("1242.25", "12A2"), ':8: "12A2" is not a height'),
        (GRID.replace("nrows 4", "nrows 3"), ":10: has more heights than the header's 5 by 3"),
        (GRID.replace("nrows 4", "nrows 5"), ":10: ends after 20 heights"),
        (GRID.replace("cellsize", "celsize"), ':5: unknown key "celsize". Did you mean "cellsize"'),
        (GRID.replace("2.5\n", "0\n"), ":5: cellsize: expected a size above 0"),
        (GRID.replace("yllcorner 5100000\n", ""), ':5: the header ends without "yllcorner"'),
        (re.sub(r"1(\d{3})\.25", r"1,\1", GRID), ":7: its commas could mark decimals or thousands"),
        (GRID.replace("500000", "500,000"), ":3: its commas could mark decimals or thousands"),
        (GRID[:-6], ":10: seems cut off within its last height"),
        (GRID.replace("1326.25 1333.25\n", "-9999 -99"), ":10: seems cut off"),
        (GRID.replace("ncols 5\nnrows 4", "ncols 4\nnrows 5"), ":7: has 4 lines of 5 .* swapped"),
        ("1 2\n3 4\n", ": is no GeoTIFF, PNG or ESRI ASCII grid"),
    ],
    ids=range(12),
)
def test_a_mistake_in_an_ascii_grid_is_named_with_its_line(tmp_path, text, message):
    (path := tmp_path / "a.asc").write_text(text)
    with pytest.raises(InputError, match=f"a.asc{message}"):
        read(path)


def test_an_ascii_grids_coordinates_come_from_its_prj_or_are_plainly_degrees(tmp_path):
    (path := tmp_path / "a.asc").write_text(ascii_grid(HEIGHTS, 13.7, 46.4, 1 / 1200))
    assert read(path).crs.to_epsg() == 4326
    path.write_text(GRID)
    arcinfo = "Projection UTM\nZone 13\nDatum NAD83\nZunits FEET\nUnits METERS\nParameters\n"
    (tmp_path / "a.prj").write_text(arcinfo)
    assert read(path).crs.to_epsg() == 26913
    assert read(path).heights[0, 0] == pytest.approx(1200.25 * 0.3048)
    (tmp_path / "a.prj").write_text('PROJCS["cut')
    with pytest.raises(InputError, match=r"a\.prj: is damaged"):
        read(path)
    assert read(path, crs="32613").crs.to_epsg() == 32613


@pytest.mark.parametrize("mark", ["-9999", "1.#QNAN", "-1.#IND00"])
def test_an_empty_cell_may_come_just_before_a_last_line_without_an_end(tmp_path, mark):
    text = GRID.replace("-9999", mark).replace("1326.25 1333.25\n", f"{mark} 1333.25")
    (path := tmp_path / "a.asc").write_text(text)
    np.testing.assert_array_equal(read(path).heights[-1, -3:], [1319.25, np.nan, 1333.25])


def test_a_last_cell_at_sea_level_is_not_taken_for_a_cut(tmp_path):
    (path := tmp_path / "a.asc").write_text(GRID.replace("1333.25\n", "0"))
    assert read(path).heights[-1, -2:].tolist() == [1326.25, 0]


def test_a_prj_is_found_in_any_letter_case(tmp_path):
    (path := tmp_path / "FIELD.ASC").write_text(GRID)
    (tmp_path / "Field.prj").write_text(CRS(32633).to_wkt("WKT1_ESRI"))
    assert read(path).crs.to_epsg() == 32633


@pytest.mark.parametrize(("crs", "metres"), [("EPSG:32613", 1200 / 3937), ("EPSG:26913+5703", 1)])
def test_a_given_crs_keeps_the_prjs_unit_of_height_unless_it_has_one(tmp_path, crs, metres):
    (path := tmp_path / "a.asc").write_text(GRID)
    (tmp_path / "a.prj").write_text(CRS("EPSG:26913+6360").to_wkt("WKT1_ESRI"))
    assert read(path, crs=crs).heights[0, 0] == pytest.approx(1200.25 * metres)


@settings(max_examples=8)
@given(centimetres=CENTIMETRES)
def test_heights_survive_each_format(folder, centimetres):
    heights = centimetres / 100.0
    (folder / "b.asc").write_text(ascii_grid(heights))
    cv2.imwrite(folder / "b.png", np.round((heights + 400) / 9200 * 65535).astype(np.uint16))
    for path in (folder / "b.asc", write_tiff(folder / "b.tif", heights)):
        np.testing.assert_allclose(read(path).heights, heights, atol=1e-3)
    picture = read(folder / "b.png", cell_size=1, height_range=(-400, 8800))
    np.testing.assert_allclose(picture.heights, heights, atol=0.51 * 9200 / 65535)


@pytest.fixture(scope="module", params=["tif", "png", "asc"])
def sample(request, folder):
    path, keys = folder / f"c.{request.param}", {}
    if request.param == "tif":
        write_tiff(path, np.float32(HEIGHTS), compress="deflate")
    elif request.param == "png":
        cv2.imwrite(path, np.uint16(HEIGHTS))
        keys = {"cell_size": 1, "height_range": (0, 65535)}
    else:
        path.write_text(ascii_grid(HEIGHTS))
    return path, path.read_bytes(), lambda path: read(path, **keys), read(path, **keys)


@settings(max_examples=30)
@given(data=st.data())
def test_a_damaged_copy_is_read_or_refused_and_a_cut_one_is_never_misread(sample, data):
    path, content, reader, whole = sample
    path.write_bytes(copy := data.draw(damaged(content)))
    if (grid := read_or_refused(reader, path)) is not None and content.startswith(copy):
        np.testing.assert_array_equal(grid.heights, whole.heights)
        assert (grid.crs, grid.map_from_cell.tolist()) == (whole.crs, whole.map_from_cell.tolist())
