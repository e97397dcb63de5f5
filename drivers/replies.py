"""Strict parsing of instruments' replies: a ValueError here makes the link start afresh."""

import math
import re

# Only plain units are let through: dropping the "mA" of "150 mA" would be a silent misreading.
_NUMBER = re.compile(
    r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([NOR]?(?:VDC|C)|[VAW]|ADC|)\s*"
)
_ERROR = re.compile(r'\s*([+-]?\d+)\s*[, ]\s*"?([^";]*).*')
_OVERFLOW = 9.0e37  # SCPI's 9.9E37 is infinity, and 9.91E37 is not a number


def number(reply: str) -> float:
    """A number, with or without its unit (`43.50 V`, `+5.0E+00NVDC`). Overflow gives NaN."""
    found = _NUMBER.fullmatch(reply)
    if not found:
        raise ValueError(reply)
    value = float(found[1])
    # A Keithley 2001 marks overflow by the first letter of the unit.
    return math.nan if abs(value) >= _OVERFLOW or found[2] in ("OVDC", "OC") else value


def first_number(reply: str) -> float:
    return number(reply.partition(",")[0])


def switch(reply: str) -> bool:
    word = reply.strip().upper()
    if word not in ("0", "1", "OFF", "ON"):
        raise ValueError(reply)
    return word in ("1", "ON")


def word(reply: str) -> str:
    found = re.fullmatch(r'\s*"?([A-Za-z][A-Za-z0-9:_]*)"?\s*', reply)
    if not found:
        raise ValueError(reply)
    return found[1].upper()


def error(reply: str) -> str | None:
    """An entry of the error queue in words, or None for "no error"."""
    if reply.strip() in ("0", "+0"):
        return None
    found = _ERROR.fullmatch(reply)
    if not found:
        raise ValueError(reply)
    return f"error {int(found[1])}, {found[2].strip()}" if int(found[1]) else None


def agrees(read_back: float, asked: float, step: float) -> bool:
    """Whether a setting took, allowing for an instrument that rounds to `step`."""
    return abs(read_back - asked) <= step + 1e-3 * abs(asked)
