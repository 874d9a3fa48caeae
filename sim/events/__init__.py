"""Events: faults and disturbances, their triggers, and their injection into recordings."""

from trailbed.sim.events.event_types import Component  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import SensorEvent as SensorEvent
from trailbed.sim.events.event_types import Triple  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Wheel  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import WHEELS  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.triggers import Event  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.triggers import LastingEvent  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Slip  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Deflation  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import WeatherEvent  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Lighting  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Fog  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Dropout  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Delay  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import CameraEvent  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import LensDirt  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Blur  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import ExposureJump  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import CameraBump  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import GpsEvent  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import GpsOffset  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import GpsMultipath  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import ImuBias  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import Kidnap  # noqa  # fmt: skip  # FORWARD
from trailbed.sim.events.event_types import EVENT_TYPES  # noqa  # fmt: skip  # FORWARD
