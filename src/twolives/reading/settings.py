"""How to read a file where the file itself can't say."""

import codecs
from dataclasses import dataclass

from twolives.errors import BasisError


@dataclass(frozen=True)
class InputFormat:
    """The `[input]` table of a basis. Whatever is left as None is decided from the data, or asked for."""

    decimal: str | None = None
    date_order: str | None = None
    century_start: int | None = None
    """The first of the hundred years in which a two-digit year lies."""
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise BasisError(f'decimal is {self.decimal!r}: it must be "." or ","')
        if self.date_order not in (None, "dmy", "mdy"):
            raise BasisError(f'date_order is {self.date_order!r}: it must be "dmy" or "mdy"')
        if self.century_start is not None and not (isinstance(self.century_start, int) and self.century_start > 1800):
            raise BasisError(f"century_start is {self.century_start!r}: it must be a year, such as 1930")
        if self.delimiter is not None and not (isinstance(self.delimiter, str) and len(self.delimiter.encode()) == 1):
            raise BasisError(f"delimiter is {self.delimiter!r}: it must be one character")
        if self.sheet is not None and not isinstance(self.sheet, str):
            raise BasisError(f"sheet is {self.sheet!r}: it must be a sheet's name")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise BasisError(f"encoding is {self.encoding!r}, which is not a known encoding") from None
