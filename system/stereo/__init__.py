"""Dense stereo: from a rectified pair to disparity, and from disparity to points."""

from trailbed.system.stereo.matchers import DisparitySettings, disparity

__all__ = ["DisparitySettings", "disparity"]
