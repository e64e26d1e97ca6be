"""Lists of years and of names, short enough for a message."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 12) -> str:
    """The items with commas between them, and past the first `most`, only their number."""
    words = [str(item) for item in items]
    shown = ", ".join(words[:most])
    return f"{shown} and {len(words) - most:,} more" if len(words) > most else shown


def spans(years: Iterable[int]) -> str:
    """The years in order, with each run shortened to its ends."""
    every = set(years)
    starts = sorted(year for year in every if year - 1 not in every)
    ends = sorted(year for year in every if year + 1 not in every)
    return listed(f"{a}-{b}" if a < b else a for a, b in zip(starts, ends, strict=True))
