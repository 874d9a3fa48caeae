import subprocess
import sys


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, trailbed.tools.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "typer" in loaded
    assert {"numpy", "pydantic", "plotly", "rich"} & {*loaded} == set()
