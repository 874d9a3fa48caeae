import pytest
from hypothesis import given
from hypothesis import strategies as st

from trailbed.core.errors import InputError
from trailbed.core.formats.yaml_document import format_yaml, parse_yaml, read_yaml

SAMPLE = "name: Böschung\nevents:\n  - {at: 19:30, size: 1e-3}\n"
CONTENT = {"name": "Böschung", "events": [{"at": "19:30", "size": 0.001}]}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "a.yaml").write_bytes(SAMPLE.replace("\n", line_end).encode(encoding))
    assert read_yaml(tmp_path / "a.yaml").content == CONTENT


@pytest.mark.parametrize(
    ("text", "meant"), [("no", "no"), ("010", 10), ("'10'", "10"), ("TRUE", True), ("~", None)]
)
def test_plain_values_mean_what_they_say(text, meant):
    assert parse_yaml(f"key: {text}", "a.yaml").content == {"key": meant}


def test_a_merge_key_inherits_and_can_be_overruled():
    content = parse_yaml("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "a.yaml").content
    assert content["b"] == {"x": 1, "y": 3}


ALIASES = "a0: &a0 [1]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1},' * 9}]\n" for i in range(1, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nname: a\nSeed: 2", r'a.yaml:3: "Seed" was already given on line 1'),
        ("a: 1\nb: [1, 2\nc: 3", r"a.yaml:3: not valid YAML: .* starts on line 2"),
        ("a: 1\nb: > 0.9", r"a.yaml:2: .*must be in quotes"),
        ("a: 1\nb: \x07", r"a.yaml:2: .*control character"),
        ("[" * 5000, "nested more than 32 levels"),
        ("a: &a [*a]", "aliases"),
        (ALIASES, "aliases"),
    ],
    ids=["duplicate", "unclosed", "unquoted", "control", "deep", "circular", "multiplying"],
)
def test_mistakes_are_refused_with_their_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "a.yaml")


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    (tmp_path / "a.yaml").write_text("#" * 1_000_001)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_yaml(tmp_path / "a.yaml")


@given(st.text() | st.floats(allow_nan=False, allow_infinity=False) | st.just("1e3"))
def test_what_is_written_reads_back_exactly(value):
    content = {"key": value, "nested": [{"key": value}]}
    assert parse_yaml(format_yaml(content), "a.yaml").content == content
