from trailbed.system.vision.orb import FeatureSettings, extract_features  # noqa  # fmt: skip  # FORWARD
