from trailbed.tools.preview.mesh_export import corridor_meshes  # noqa  # fmt: skip  # FORWARD
from trailbed.tools.preview.mesh_export import write_mesh  # noqa  # fmt: skip  # FORWARD
