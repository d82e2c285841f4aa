"""Text from the input, made safe to put in a page."""

import re
from html import escape

_UNSEEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""Control characters, those that would reorder the text around them, and the bytes of a file name that isn't UTF-8."""


def text(words: str) -> str:
    return escape(_UNSEEN.sub(lambda found: ascii(found[0])[1:-1], words))
