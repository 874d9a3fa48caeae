from trailbed.system.vision.pnp import Correspondences as Sightings  # noqa  # fmt: skip  # FORWARD
from trailbed.system.vision.pnp import solve_pnp_ransac as ransac_pose  # noqa  # fmt: skip  # FORWARD
from trailbed.system.vision.pnp import optimize_pose as refine_pose  # noqa  # fmt: skip  # FORWARD
