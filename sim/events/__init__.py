"""Events: faults and disturbances, their triggers, and their injection into recordings."""

from trailbed.sim.events.event_types import SensorEvent as SensorEvent
