"""Worlds of any preset, on any route and visit."""

from trailbed.worlds.route_layout import RouteSettings
from trailbed.worlds.routes.route import left_normals
from trailbed.worlds.seasons import Visit
from trailbed.worlds.world import World, WorldSettings


def build_world(
    preset,
    route="triangle-loop",
    seed=0,
    season="summer",
    changed_objects=0.0,
    patches=(),
    **changes,
):
    settings = WorldSettings.model_validate({"preset": preset, **changes})
    visit = Visit(season=season, changed_objects=changed_objects)
    return World(settings, RouteSettings.model_validate(route), seed, patches, visit)


def beside(route, stations, offset):
    return route.point(stations) + offset * left_normals(route.heading(stations))
