"""Opening a page in headless Chromium."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

LAPTOP = 1280
_LOCAL_BUTTONS = {"Download plot as a PNG", "Zoom", "Pan", "Zoom in", "Zoom out", "Reset axes"}
# Appended to a copy of the page, since a dump of the DOM holds no sizes.
_MEASURE = """<script>setTimeout(() => {
  const page = document.documentElement;
  document.body.dataset.overflow = page.scrollWidth - page.clientWidth;
}, 1000)</script>"""


def drawn_page(path):
    """The page without its scripts, once it has proved small, silent, offline and narrow enough."""
    if (browser := shutil.which("chromium")) is None:
        pytest.skip("chromium is not installed")
    assert path.stat().st_size < 15e6
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        (copy := Path(scratch, "page.html")).write_bytes(path.read_bytes() + _MEASURE.encode())
        options = [
            *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
            *("--disable-background-networking", "--disable-component-update"),
            *("--enable-logging=stderr", "--virtual-time-budget=5000"),
            *(f"--window-size={LAPTOP},800", f"--user-data-dir={scratch}/profile"),
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        ]
        command = [browser, *options, "--dump-dom", copy.as_uri()]
        shown = subprocess.run(command, capture_output=True, text=True, timeout=120)
    page = re.sub(r"<script>.*?</script>", "", shown.stdout, flags=re.DOTALL)
    assert "CONSOLE" not in shown.stderr
    assert 'data-overflow="0"' in page
    assert page.count('class="plot js-plotly-plot"') == page.count("data-figure=")
    assert not re.search(r'<\w+ [^>]*(src|href)="(?!data:|#)', page)
    assert set(re.findall(r'data-title="([^"]*)"', page)) <= _LOCAL_BUTTONS
    assert "Content-Security-Policy\" content=\"default-src 'none';" in page
    return page
