"""Names, made fit to print."""

import unicodedata
from typing import Any

from aggreg._losses import Loss


def visible(label: Any) -> str:
    """The label as one line, with control characters spelled out."""
    text = str(label)
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def width(text: str) -> int:
    """Columns on a terminal, where East Asian letters take two."""
    return len(text) + (0 if text.isascii() else sum(unicodedata.east_asian_width(c) in "WF" for c in text))


def shorten(text: str, room: int) -> str:
    """Cut out the middle, since long names tend to differ at their ends."""
    if width(text) <= room:
        return text
    kept = min(room - 3, len(text))
    while width(cut := text[: (kept + 1) // 2] + "..." + text[len(text) - kept // 2 :]) > room and kept > 0:
        kept -= 1
    return cut


def names(labels: Any, at_most: int = 6) -> str:
    shown = [shorten(visible(label), 40) for label in list(labels)[:at_most]]
    return ", ".join(shown) + (f" and {len(labels) - at_most:,} more" if len(labels) > at_most else "")


def oracle_title(name: str, loss: Loss) -> str:
    """But for probabilities, the convex oracle's weights may sum to less than 1, unlike the method's of that name."""
    return f"{'sub-convex' if name == 'convex' and not loss.of_probabilities else name} oracle"


def joined(words: list[str]) -> str:
    """As in "a, b and c"."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
