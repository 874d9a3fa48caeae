"""Which image topics are cameras, which two are a pair, and where their calibrations are."""

import re

from trailbed.core.formats.bags.bag import Bag
from trailbed.core.formats.bags.payloads import is_picture
from trailbed.core.formats.bags.storage import first_message

IMAGE_TYPES = ("Image", "CompressedImage")
_SIDES = (("left", "right"), ("cam0", "cam1"), ("infra1", "infra2"), ("fisheye1", "fisheye2"))
_NO_CAMERA = re.compile("depth|disparity|confidence|segment|mask|debug|ouster|os_cloud_node")


def pictures(bag: Bag) -> list[str]:
    """The topics that may be cameras. Of one that is there twice, the uncompressed."""
    return [
        name
        for name, topic in bag.topics.items()
        if topic.message_type in IMAGE_TYPES
        and not _NO_CAMERA.search(name.lower())
        and not (name.endswith("/compressed") and name.removesuffix("/compressed") in bag.topics)
        and is_picture(first_message(bag.path, name, topic.message_type))
    ]


def right_of(bag: Bag, left: str) -> str | None:
    names = (left.replace(*sides) for sides in _SIDES)
    return next((name for name in names if name != left and name in bag.topics), None)


def info_of(bag: Bag, images: str) -> str | None:
    """The CameraInfo in the nearest namespace round that topic that has one."""
    infos = [name for name, topic in bag.topics.items() if topic.message_type == "CameraInfo"]
    space = images
    while space:
        space = space.rpartition("/")[0]
        beside = [name for name in infos if name.rpartition("/")[0] == space]
        if len(beside) > 1:
            stem = images.rpartition("image")[0]
            beside = [name for name in beside if name == f"{stem}camera_info"]
        if beside:
            return beside[0]
    return None
