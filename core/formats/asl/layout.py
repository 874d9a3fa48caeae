from trailbed.core.formats.euroc.reader import ROOT  # noqa  # fmt: skip  # FORWARD
