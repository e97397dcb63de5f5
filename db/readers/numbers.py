"""Parsing of numbers, with decimal points or commas and thousands separators."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from db.readers.sheet import Cells
from estimators.trace import Floats

LARGEST = 1e20  # beyond this lie only overflow marks, such as an instrument's 9.9E37

_MINUS = str.maketrans(dict.fromkeys("−–‐‑", "-"))
_PLAIN = re.compile(r"[-+]?(?:\d+\.?|\d*[.,]\d+)(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}(?:,\d\d)*([.,'’\s])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?"
)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction, or over a thousand?
_ACCOUNTED = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # a spreadsheet's other negatives
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\d\s.,:]{1,4})")
_WRAPPED = re.compile(r"""=?"(.*)"|'(.*)""")  # how spreadsheets are made to keep text as it is


def number(cell: object, decimal: str = "") -> float:
    """NaN if it is none. `decimal` settles 1,234 and 1.234; without it both are fractions."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float | np.number) else math.nan
    text = bare(cell)
    if _PLAIN.fullmatch(text):
        if decimal and decimal not in text and _EITHER.fullmatch(text):
            return float(text.replace(",", "").replace(".", ""))
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(re.sub(r"[^-\d]", "", grouped[1]) + "." + (grouped[4] or ""))
    return math.nan


def bare(cell: str) -> str:
    """Without padding or protective quotes, and with an ordinary minus sign."""
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_MINUS).strip("\u200b\u200e\u200f")
    if text[:1] in "=\"'" and (wrapped := _WRAPPED.fullmatch(text)):
        text = (wrapped[1] or wrapped[2] or "").strip()
    if text.endswith((")", "-")) and (negative := _ACCOUNTED.fullmatch(text)):
        text = f"-{negative[1] or negative[2]}"
    return text


def split_amount(cell: object) -> tuple[str, str]:
    """The number and the unit of a cell such as "150 mA". The unit is "" if there is none."""
    found = _WITH_UNIT.fullmatch(bare(cell)) if isinstance(cell, str) and len(cell) < 40 else None
    return (found[1], found[2]) if found and is_number(found[1]) else (str(cell), "")


def is_number(cell: str) -> bool:
    return not math.isnan(number(cell))


def numbers(cells: Cells, decimal: str = "") -> Floats:
    """A column at once. Whatever is no number, or an overflow, becomes NaN."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
        values = cells.astype(np.float64)
    else:
        try:
            values = np.fromiter(map(float, _with_points(cells, decimal)), np.float64, len(cells))
        except (ValueError, TypeError):
            known = {cell: number(cell, decimal) for cell in set(cells)}
            values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
    values[np.abs(values) > LARGEST] = np.nan
    return values


def _with_points(cells: Cells, decimal: str) -> Cells:
    if decimal != ",":
        return cells
    joined = "\0".join(cells)
    if "." in joined:
        raise ValueError("These points may group thousands")
    return joined.replace(",", ".").split("\0")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells can only be using as decimal marks."""
    marks: set[str] = set()
    for text in {bare(split_amount(cell)[0]) for cell in set(cells)}:
        if _PLAIN.fullmatch(text):
            if not _EITHER.fullmatch(text):
                marks.update(mark for mark in ".," if mark in text)
        elif grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[3] or {".": ",", ",": "."}.get(grouped[2], ""))
    return marks - {""}


def could_be_thousands(cell: str) -> bool:
    return bool(_EITHER.fullmatch(bare(cell)))
