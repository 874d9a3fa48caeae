from trailbed.system.localization.vibml.vibgl import VibglSettings  # noqa  # fmt: skip  # FORWARD
