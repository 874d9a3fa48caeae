"""The built-in estimators, by the names that scenarios use."""

from trailbed.system.estimator import Estimator
from trailbed.system.filters.generalized.estimators import GlobalEkf, LocalEkf
from trailbed.system.filters.inertial.estimator import InertialEkf
from trailbed.system.fusion.estimator import Fusion
from trailbed.system.localization.mcl.estimator import LidarMcl
from trailbed.system.localization.pnp.estimator import KeyframePnp
from trailbed.system.localization.topometric.estimator import Topometric
from trailbed.system.localization.vibml.vibgl import Vibgl
from trailbed.system.localization.vibml.vibpt import Vibpt
from trailbed.system.mapping.octomap import OctoMapper
from trailbed.system.slam.stereo_odometry import StereoOdometry
from trailbed.system.slam.stereo_slam import StereoSlam

ESTIMATORS: dict[str, type[Estimator]] = {
    "ekf-local": LocalEkf,
    "ekf-global": GlobalEkf,
    "inertial-ekf": InertialEkf,
    "stereo-odometry": StereoOdometry,
    "stereo-slam": StereoSlam,
    "octomap": OctoMapper,
    "topometric": Topometric,
    "vibgl": Vibgl,
    "vibpt": Vibpt,
    "lidar-mcl": LidarMcl,
    "keyframe-pnp": KeyframePnp,
    "fusion": Fusion,
}
