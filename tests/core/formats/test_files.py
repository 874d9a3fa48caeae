import pytest

from trailbed.core.errors import InputError
from trailbed.core.formats.files import read_text

WESTERN = ["5°\n", "é\n", "t [µs];a [m/s²]\n", "Été à l’Île, 5 €\n", "±±± ÄÖÜß\n"]  # noqa: RUF001


@pytest.mark.parametrize("text", WESTERN)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_short_text_is_decoded_exactly(tmp_path, text, encoding):
    (path := tmp_path / "a.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(path, 100) == text


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-16-le"])
def test_utf_16_is_told_by_its_byte_order_mark(tmp_path, encoding):
    (path := tmp_path / "a.txt").write_bytes("\ufeffname: 森".encode(encoding))
    assert read_text(path, 100) == "name: 森"


def test_a_binary_file_is_refused(tmp_path):
    (path := tmp_path / "a.txt").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_text(path, 100)
