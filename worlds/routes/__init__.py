"""Routes from waypoints, GPX tracks or a seed. The YAML files here are the route presets."""
