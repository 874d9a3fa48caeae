"""Writing files that the user has named."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from trailbed.core.errors import OutputError
from trailbed.core.scratch import scratch_folder


def write_files(contents: Mapping[Path, bytes]) -> None:
    """No file is replaced until all have been written in full."""
    with ExitStack() as stack:
        staged = {}
        try:
            for path, content in contents.items():
                if path.exists() and not path.is_file():
                    raise OutputError(f"{path}: cannot be written: it is not an ordinary file")
                path.parent.mkdir(parents=True, exist_ok=True)
                staged[path] = stack.enter_context(scratch_folder(path.parent)) / path.name
                staged[path].write_bytes(content)
            for path, file in staged.items():
                file.replace(path)
        except OSError as error:
            raise OutputError(f"{path}: cannot be written: {error.strerror}") from None
