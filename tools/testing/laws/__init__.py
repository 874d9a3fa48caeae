"""The properties that every filter of a ground vehicle's pose should have, as a black box."""

from trailbed.tools.testing.laws import accuracy, imu_bias, metamorphic, process_noise, validity
from trailbed.tools.testing.laws.law import Law

_MODULES = validity, process_noise, accuracy, imu_bias, metamorphic
# By name, in the order of their definitions.
LAWS = {law.name: law for each in _MODULES for law in vars(each).values() if isinstance(law, Law)}
