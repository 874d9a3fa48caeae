"""What differs from one visit to a world to the next."""

from enum import StrEnum

from pydantic import Field

from trailbed.core.settings import Settings


class Season(StrEnum):
    SPRING = "spring"
    SUMMER = "summer"
    AUTUMN = "autumn"
    WINTER = "winter"


class Visit(Settings):
    season: Season = Season.SUMMER
    changed_objects: float = Field(
        0.0, ge=0.0, le=1.0, description="Share of the loose objects that have moved or vanished."
    )
