"""Makes text from the input safe to put in an HTML page."""

import re
from html import escape

_UNSEEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""Matches control characters, those that would reorder the text around them, and the bytes of a file name that isn't
UTF-8.
"""


def text(words: str) -> str:
    """Return text as HTML that shows it literally. A character that can't be seen is spelled out by its code."""
    visible = _UNSEEN.sub(lambda match: ascii(match[0])[1:-1], words)
    return escape(visible)
