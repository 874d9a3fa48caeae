import textwrap

import pytest

from trailbed.scenarios import load

DRIVE = "route: {shape: open, length: 12}\nrig: {stereo: {scale: 0.25, rate: 2}}\n"


@pytest.fixture
def project(tmp_path):
    """Writes files into a user's folder, and loads a short drive with `listed` estimators."""

    def project(listed, files=None, **options):
        for name, text in (files or {}).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(textwrap.dedent(text))
        (tmp_path / "drive.yaml").write_text(f"{DRIVE}estimators: {listed}\n")
        return load(tmp_path / "drive.yaml", **options)

    return project
