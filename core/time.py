"""Stamps are integer nanoseconds, because a float64 of seconds since 1970 resolves only 240 ns."""

NANOSECONDS = 1_000_000_000  # Per second


def to_stamp(seconds: float) -> int:
    return round(seconds * NANOSECONDS)


def format_seconds(stamp: int) -> str:
    """Format a stamp as decimal seconds, exactly."""
    whole, fraction = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' if stamp < 0 else ''}{whole}.{fraction:09d}"
