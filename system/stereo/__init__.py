"""Dense stereo: from a rectified pair to disparity, and from disparity to points."""

from trailbed.system.stereo.matchers import disparity
from trailbed.system.stereo.settings import DisparitySettings

__all__ = ["DisparitySettings", "disparity"]
