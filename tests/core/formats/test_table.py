import pytest

from trailbed.core.errors import InputError
from trailbed.core.formats.table import TextTable
from trailbed.core.formats.timestamps import parse_date

ROWS = ["0.5 1 2", "1.5 3 4", "2.5 5 6"]
PLAIN = "t a b\n" + "\n".join(ROWS) + "\n"
SAVED_AS = {
    "trailing comments": PLAIN.replace("2\n", "2 # first\n").replace("6\n", "6 # the last\n"),
    "percent comments": "% a run\n" + PLAIN.replace("2\n", "2\n% paused\n// and resumed\n"),
    "repeated header": PLAIN.replace("2\n", "2\nt a b\n"),
    "half a last row": PLAIN + "3.5 7",
    "tabs and spaces": PLAIN.replace(".5 ", ".5\t"),
    "one row retyped": PLAIN.replace("0.5 1 2", "0.5,1,2"),
    "quoted decimal commas": "t,a,b\n" + '"0,5",1,2\n"1,5",3,4\n"2,5",5,6\n',
    "quoted lines": "".join(f'"{line}"\n' for line in PLAIN.replace(" ", ",").split()),
    "header with commas": PLAIN.replace("t a b", "# t, a, b"),
}


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("form", SAVED_AS)
def test_logs_and_trajectories_take_the_same_forms(tmp_path, form, dense):
    (path := tmp_path / "a.txt").write_text(SAVED_AS[form])
    table = TextTable(path, dense=dense)
    read = table.read([], range(3))
    assert table.header == ["t", "a", "b"]
    assert read.numbers.tolist() == [[0.5, 1, 2], [1.5, 3, 4], [2.5, 5, 6]]
    assert len(read.notes) == (form == "half a last row")


def test_a_lone_comma_is_a_decimal_mark_only_in_a_dense_table(tmp_path):
    (path := tmp_path / "a.txt").write_text("0,1\n0,2\n")
    assert TextTable(path, dense=True).read([], [0]).numbers.tolist() == [[0.1], [0.2]]
    assert TextTable(path).read([], [1]).numbers.tolist() == [[1], [2]]


def test_a_row_that_is_cut_after_a_decimal_comma_is_not_two_cells(tmp_path):
    (path := tmp_path / "a.csv").write_text("t;v\n0,1;5\n0,2;6\n0,3")
    read = TextTable(path).read([], [0, 1])
    assert read.numbers.tolist() == [[0.1, 5], [0.2, 6]]
    assert read.notes == ["The last row of a.csv is cut short, and is left out."]


def test_a_hash_in_a_cell_is_no_comment(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,name,v\n0,run #1,5\n1,run #2,6\n")
    assert TextTable(path).read([], [2]).numbers.tolist() == [[5], [6]]
    path.write_text("t,v\n0,5\n1,1.#QNAN\n")
    with pytest.raises(InputError, match=r':3: column 2: "1\.#QNAN"'):
        TextTable(path).read([], [1])


def test_a_date_keeps_its_nanoseconds():
    assert parse_date("1970-01-02 00:00:01.123456789") == 86_401_123_456_789
