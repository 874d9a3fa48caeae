"""What things are made of: traction, colours and procedural textures."""

from trailbed.worlds.materials.appearance import Label  # noqa  # fmt: skip  # FORWARD
