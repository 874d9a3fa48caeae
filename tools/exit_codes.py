"""The exit codes of the `trailbed` command."""

from enum import IntEnum


class ExitCode(IntEnum):
    PASSED = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
