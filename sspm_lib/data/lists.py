"""Lists of years and of names, short enough for a message."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 12) -> str:
    """The items with commas between them, and past the first `most`, only their number."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if words[most:] else "")


def spans(years: Iterable[int]) -> str:
    """The years in order, with each run shortened to its ends."""
    every = set(years)
    starts, ends = (sorted(year for year in every if year + step not in every) for step in (-1, 1))
    return listed(f"{a}-{b}" if a < b else a for a, b in zip(starts, ends, strict=True))
