from trailbed.system.localization.vibml.vg_ram import WORD_BITS as WORD, recall  # noqa  # fmt: skip  # FORWARD
