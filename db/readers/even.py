"""The fast path for delimited text whose rows all have the same number of fields.

A column is parsed as one array of characters. Only the cells that this leaves over become strings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import NDArray

from db.readers import digits
from db.readers.sheet import Cells
from estimators.trace import Floats

Indices = NDArray[np.intp]


class _Text:
    def __init__(self, text: str) -> None:
        self.string = text
        # One code for each character, and room to read the last cell at full width.
        padded = text + "\n" + "\0" * digits.WIDEST
        self.codes = np.frombuffer(padded.encode("ascii", "replace"), np.uint8)
        self._places: dict[str, Indices] = {}

    def places(self, characters: str) -> Indices:
        """Where any of them stands, and then a place past the end."""
        if characters not in self._places:
            hits = [self.codes == ord(c) for c in characters if c in self.string]
            found = np.flatnonzero(np.logical_or.reduce(hits))
            self._places[characters] = np.append(found, len(self.codes))
        return self._places[characters]


@dataclass(frozen=True, eq=False)
class EvenColumn(Sequence[str]):
    text: _Text
    starts: Indices
    ends: Indices

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[str]:
        text, spans = self.text.string, zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return iter([text[start:end] for start, end in spans])

    @overload
    def __getitem__(self, rows: int) -> str: ...
    @overload
    def __getitem__(self, rows: slice | Indices) -> "EvenColumn": ...
    def __getitem__(self, rows: int | slice | Indices) -> "str | EvenColumn":
        if isinstance(rows, slice | np.ndarray):
            return replace(self, starts=self.starts[rows], ends=self.ends[rows])
        return self.text.string[self.starts[rows] : self.ends[rows]]

    def filled(self) -> NDArray[np.bool_]:
        return self.ends > self.starts

    def initials(self) -> NDArray[np.uint8]:
        """An empty cell has what follows it."""
        return self.text.codes.take(self.starts)

    def cut(self, characters: str) -> tuple["EvenColumn", "EvenColumn"]:
        """Before and after the first of these in each cell. A cell with none is all before."""
        places = self.text.places(characters)
        if len(places) == 1:
            return self, replace(self, starts=self.ends)
        at = np.minimum(places[np.searchsorted(places, self.starts)], self.ends)
        return replace(self, ends=at), replace(self, starts=np.minimum(at + 1, self.ends))

    def unindented(self) -> "EvenColumn":
        cells = self
        for _ in range(digits.WIDEST):
            if not (indented := (cells.initials() == ord(" ")) & cells.filled()).any():
                break
            cells = replace(cells, starts=cells.starts + indented)
        return cells

    def decimals(self, mark: str) -> Floats:
        """The cells that are like -12.345 or 1e-3, exactly as `float` gives them; else NaN."""
        cells, negative = self.unindented()._without_sign()
        front, back = cells.cut("eE")
        power: Floats | float = 0.0
        if (scientific := front.ends < cells.ends).any():
            back, below = back._without_sign()
            power = np.where(scientific, back.unsigned() * (1 - 2 * below), 0.0)
        values = front.unsigned(mark, power)
        return np.where(negative, -values, values) if negative.any() else values

    def unsigned(self, mark: str = "", power: Floats | float = 0.0) -> Floats:
        """As `decimals`, for the cells that are like 12.345; or, with no mark, like 12."""
        return digits.parse(self.text.codes, self.starts, self.ends, mark, power)

    def _without_sign(self) -> tuple["EvenColumn", NDArray[np.bool_]]:
        initials = self.initials()
        negative = initials == ord("-")
        signed = (negative | (initials == ord("+"))) & self.filled()
        return replace(self, starts=self.starts + signed) if signed.any() else self, negative


def even_columns(string: str, delimiter: str, width: int) -> list[Cells] | None:
    """None unless every line has the same fields, with nothing in those past `width`."""
    text = _Text(string)
    is_end = text.codes == ord("\n")
    ends = np.flatnonzero(is_end | (text.codes == ord(delimiter)))
    fields, left_over = divmod(len(ends), np.count_nonzero(is_end))
    if left_over or fields < width or not is_end[ends[fields - 1 :: fields]].all():
        return None
    ends = ends.reshape(-1, fields).T.copy()
    starts = np.empty_like(ends)
    starts[0] = np.append(0, ends[-1, :-1] + 1)
    np.add(ends[:-1], 1, out=starts[1:])
    if '"' in string:
        is_quote = text.codes == ord('"')
        quoted = is_quote[starts] & is_quote[ends - 1] & (ends - starts >= 2)
        if 2 * np.count_nonzero(quoted) != np.count_nonzero(is_quote):
            return None  # some quotes do more than enclose one field
        starts, ends = starts + quoted, ends - quoted
    if (ends[width:] > starts[width:]).any():
        return None
    return [EvenColumn(text, starts[index], ends[index]) for index in range(width)]
