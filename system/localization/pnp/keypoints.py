from trailbed.system.localization.pnp.features import FreakSettings as KeypointSettings, extract_freak as find_keypoints  # noqa  # fmt: skip  # FORWARD
