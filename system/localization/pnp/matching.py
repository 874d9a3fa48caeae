from trailbed.system.localization.pnp.features import EpipolarRansac as Rejection, epipolar_inliers, match_features as match  # noqa  # fmt: skip  # FORWARD
