"""The units of time that a scenario may name, for converting speeds and values of time."""

# The number of seconds in each unit of time, under each of its accepted spellings.
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
}


def seconds_in(unit: str | None) -> int | None:
    """Return the number of seconds in a unit of time, or None if the unit is not known."""
    return SECONDS.get((unit or "").strip().lower())
