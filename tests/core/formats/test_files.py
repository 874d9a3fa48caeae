import pytest

from trailbed.core.errors import InputError
from trailbed.core.formats.files import read_text

WESTERN = ["5°\n", "é\n", "t [µs];a [m/s²]\n", "Été à l’Île, 5 €\n", "±±± ÄÖÜß\n"]  # noqa: RUF001


@pytest.mark.parametrize("text", WESTERN)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_short_text_is_decoded_exactly(tmp_path, text, encoding):
    (path := tmp_path / "a.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(path, 100) == text


def test_big_endian_utf_16_needs_its_byte_order_mark(tmp_path):
    (path := tmp_path / "a.txt").write_bytes("\ufeff森".encode("utf-16-be"))
    assert read_text(path, 100) == "森"
    path.write_bytes("seed: 1".encode("utf-16-be"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        read_text(path, 100)
