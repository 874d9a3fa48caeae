"""A world: land, a route through it, and what grows there."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from trailbed.core.formats.terrain.settings import SUFFIXES
from trailbed.core.formats.yaml_document import spelling_of, value_of
from trailbed.core.settings import Seed, merged
from trailbed.worlds.cover import SurfacePatch
from trailbed.worlds.meshes.placed import PlacedProps
from trailbed.worlds.meshes.settings import MAX_PROPS, MeshProp
from trailbed.worlds.meshes.shapes import shape_of
from trailbed.worlds.planting import PropSettings
from trailbed.worlds.props import Props
from trailbed.worlds.route_layout import RouteSettings
from trailbed.worlds.sites.site import PRESET_FOLDER, Site, SiteSettings
from trailbed.worlds.terrain import Terrain
from trailbed.worlds.visit import Visit


class WorldSettings(PropSettings, SiteSettings):
    preset_folder = PRESET_FOLDER

    seed: Seed | None = Field(
        None, description="Seed that fixes the world, whatever the scenario's seed."
    )
    meshes: tuple[MeshProp, ...] = Field(
        (), max_length=MAX_PROPS, description="Props from mesh files."
    )

    @property
    def files(self) -> list[Path]:
        """The user's files that it is made from, with those that they refer to."""
        of_meshes = [each.path for prop in self.meshes for each in shape_of(prop).versions]
        return [*dict.fromkeys([*(self.terrain.files if self.terrain else ()), *of_meshes])]

    @classmethod
    def _with_preset(cls, given: Any, context: Mapping[str, Any]) -> Any:
        """An elevation file in a preset's place is the terrain of the default world."""
        given = {"preset": given} if isinstance(given, str) else given
        name = value_of(given, "preset") if isinstance(given, Mapping) else None
        if isinstance(name, str) and name.lower().endswith(SUFFIXES):
            changes = {k: value for k, value in given.items() if k != spelling_of(given, "preset")}
            return merged({"terrain": {"file": name}}, changes)
        return super()._with_preset(given, context)


class World:
    def __init__(
        self,
        settings: WorldSettings,
        route: RouteSettings,
        seed: int,
        patches: Sequence[SurfacePatch] = (),
        visit: Visit | None = None,
    ) -> None:
        self.seed = seed if settings.seed is None else settings.seed
        self.site = site = Site(settings, route, self.seed)
        width = route.width or settings.trail_width
        settings = settings.model_copy(update={"trail_width": width, "origin": site.origin})
        self.settings, self.visit, self.route = settings, visit or Visit(), site.route
        self.terrain = Terrain(
            settings, self.route, self.seed, patches, self.visit.season, site.land
        )
        placed = PlacedProps(settings.meshes, self.route, self.terrain)
        self.props = Props(settings, self.terrain, self.seed, self.visit, route.hedges, placed)
