from trailbed.core.undistortion import Lens  # noqa  # fmt: skip  # FORWARD
from trailbed.core.undistortion import image_rectifier as remapping  # noqa  # fmt: skip  # FORWARD
