"""The benchmarks' names, apart from their code, so that `--help` can show them quickly."""

QUICK = (
    *("start", "stack", "render", "drive", "filter", "sweep", "memory", "images"),
    *("slam", "elas", "insertion", "mapping"),
)
"""Those that run by default."""
PAPERS = ("chou", "badino", "lyrio", "ouerghi")
LONG = (
    *("stack-memory", "slam-trails", "slam-light", "slam-remedies", "slam-places", "slam-growth"),
    *("topometric-parts", "keyframe-pnp-light", "vibgl-sizes", "hardships"),
    *("gauntlet", "fusion-faults", "fusion-growth"),
)
ON_REAL_DRIVES = ("images", "slam", "insertion", "ouerghi")
