"""`trailbed preview`"""

from pathlib import Path

from trailbed.core.errors import InputError, unknown
from trailbed.core.formats.images import write_png
from trailbed.core.formats.terrain.settings import SUFFIXES
from trailbed.core.formats.yaml_document import YamlDocument
from trailbed.core.runtime.atomic_output import check_writable, replacing
from trailbed.scenarios.library import bundled
from trailbed.scenarios.loading import read_scenario, resolve_drive
from trailbed.scenarios.overrides import parse_assignments
from trailbed.sim.simulate import world_of
from trailbed.tools.folders import DEFAULT_PARENT, folder_name
from trailbed.tools.preview.above import map_picture
from trailbed.tools.preview.corridor import corridor_meshes, write_mesh
from trailbed.tools.preview.seat import seat_picture
from trailbed.tools.printable import printable
from trailbed.tools.terminal import progress_display
from trailbed.worlds.world import WorldSettings

_ABOVE, _SEAT = "above.png", "seat.png"
_VIEWS = 4


def preview(
    source: str,
    seed: int | None,
    assignments: list[str],
    at: float | None,
    mesh: str,
    out: Path | None,
) -> None:
    """`source` is a scenario or a world preset. `mesh` is a file's suffix, or "none"."""
    scenario = resolve_drive(_document(source), seed, parse_assignments(assignments))
    course = scenario.course()
    end = max(course.finish, course.lap)
    if at is not None and not 0.0 <= at <= end:
        raise InputError(f"expected a place from 0 to {end:g} m, not {at:g}", "--at")
    stations = [course.lap * view / _VIEWS for view in range(_VIEWS)] if at is None else [at]
    folder = out or DEFAULT_PARENT / f"preview-{folder_name(scenario.name)}"
    names = [_ABOVE, _SEAT] if mesh == "none" else [_ABOVE, _SEAT, f"world.{mesh}"]
    check_writable(folder, names)

    world, slips = world_of(scenario, course)
    with progress_display(scenario.name) as progress, replacing(folder) as staged:
        progress("Map", 0.0)
        write_png(staged / _ABOVE, map_picture(world, slips.patches))
        progress("Views", 0.0)
        write_png(staged / _SEAT, seat_picture(scenario, world, stations))
        if mesh != "none":
            progress("Mesh", 0.0)
            write_mesh(corridor_meshes(world), staged / names[-1])
    for name in names:
        print(printable(str((folder / name).absolute())))


def _document(source: str) -> YamlDocument:
    name, path, worlds = source.lower(), Path(source), WorldSettings.preset_names()
    if name in worlds and not path.is_file():
        return YamlDocument({"name": name, "world": name}, source)
    if name.endswith(SUFFIXES):
        return YamlDocument({"name": path.stem, "world": str(path.absolute())}, source)
    if name not in bundled() and not path.exists() and source == path.stem:
        raise InputError(unknown("scenario or world", source, [*bundled(), *worlds]))
    return read_scenario(source)
