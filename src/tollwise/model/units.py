"""Units of time."""

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
}


def seconds_in(unit: str | None) -> int | None:
    """The length of a unit of time, if it is a known one."""
    return SECONDS.get((unit or "").strip().lower())
