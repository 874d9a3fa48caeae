import os
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from trailbed.core.jit.kernel import clock_without_compilation
from trailbed.system.filters.generalized.step import replay

HEADER = "from trailbed.core.jit.kernel import kernel, on_first_compilation\n"
CALLER = """
from callee import constant
@kernel
def doubled(): return 2 * constant()
with on_first_compilation(lambda: print("compiling")): print(doubled())
"""


def test_kernels_compile_once_and_again_when_one_that_they_call_changes(tmp_path):
    def output():
        return subprocess.check_output([sys.executable, "caller.py"], cwd=tmp_path).split()

    (tmp_path / "caller.py").write_text(HEADER + CALLER)
    (tmp_path / "callee.py").write_text(HEADER + "@kernel\ndef constant(): return 1")
    assert output() == [b"compiling", b"2"]
    assert output() == [b"2"]
    (tmp_path / "callee.py").write_text(HEADER + "@kernel\ndef constant(): return 21")
    assert output() == [b"compiling", b"42"]


def test_a_kernel_expires_with_the_constants_and_instructions_that_it_imports():
    names = {path.name for path in replay.source_files}
    assert {"innovation_log.py", "axpy.py", "reference_counts.py", "gather_scatter.py"} <= names


@pytest.mark.parametrize(
    ("has_home", "temporary_mode", "second_run"),
    [(True, 0o700, [b"2"]), (False, 0o700, [b"2"]), (False, 0o777, [b"compiling", b"2"])],
    ids=["in the home folder", "in a temporary one", "nowhere that others can write"],
)
def test_a_read_only_installation_keeps_its_kernels(tmp_path, has_home, temporary_mode, second_run):
    (tmp_path / "caller.py").write_text(HEADER + CALLER)
    (tmp_path / "callee.py").write_text(HEADER + "@kernel\ndef constant(): return 1")
    # A file in the way stops even root.
    (blocked := tmp_path / "__pycache__").touch()
    (temporary := tmp_path / f"trailbed-kernels-{os.getuid()}").mkdir()
    temporary.chmod(temporary_mode)
    home = tmp_path / "home" if has_home else blocked
    places = {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": tmp_path, "NUMBA_CACHE_DIR": ""}
    command, environment = [sys.executable, "caller.py"], os.environ | places
    outputs = [subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)]
    assert [each.split() for each in outputs] == [[b"compiling", b"2"], second_run]


def test_a_kernel_compiles_again_if_its_cache_names_a_type_that_has_moved(tmp_path):
    program = (
        "from {} import Pair\n@kernel\ndef first(pair): return pair.a\nprint(first(Pair(7, 8)))"
    )
    pair = "from typing import NamedTuple\nclass Pair(NamedTuple):\n a: int\n b: int"
    for module in ("old", "newer"):
        (tmp_path / f"{module}.py").write_text(pair)
        (tmp_path / "main.py").write_text(HEADER + program.format(module))
        assert subprocess.check_output([sys.executable, "main.py"], cwd=tmp_path).split() == [b"7"]
        (tmp_path / f"{module}.py").unlink()


def test_the_clock_stands_still_during_compilation_and_runs_otherwise():
    def slow_to_compile():
        time.sleep(0.2)
        return lambda: 1

    def kernel_body():
        raise NotImplementedError

    numba.extending.overload(kernel_body)(slow_to_compile)
    lag = time.perf_counter() - (started := clock_without_compilation())
    assert numba.njit(lambda: kernel_body())() == 1
    time.sleep(0.05)
    assert time.perf_counter() - clock_without_compilation() - lag >= 0.2
    assert clock_without_compilation() - started >= 0.05


def test_a_kernel_runs_on_a_full_disk_and_leaves_no_outdated_code_behind(tmp_path):
    def output(factor, largest_file="resource.RLIM_INFINITY"):
        program = (
            f"@kernel\ndef scaled(x): return FACTOR * x\nFACTOR = {factor}\n"
            "import resource, sys\n"
            "resource.setrlimit(resource.RLIMIT_FSIZE, (eval(sys.argv[1]),) * 2)\nprint(scaled(1))"
        )
        if not (file := tmp_path / "main.py").exists() or file.read_text() != HEADER + program:
            file.write_text(HEADER + program)
        return int(subprocess.check_output([sys.executable, file, largest_file]))

    assert output(2) == 2
    # There is room for the index, but not for the machine code.
    assert output(30, largest_file="3000") == 30
    assert output(30) == 30
    (code,) = tmp_path.rglob("*.nbc")
    code.write_bytes(b"")
    assert output(30, largest_file="0") == 30


def test_no_numba_is_allowed_that_is_newer_than_the_tested_one():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    (allowed,) = (
        each for each in map(Requirement, project["dependencies"]) if each.name == "numba"
    )
    tested = Version(numba.__version__)
    assert tested in allowed.specifier
    assert f"{tested.major}.{tested.minor + 1}" not in allowed.specifier
