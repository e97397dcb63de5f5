"""Unsigned current: detecting a column that holds only its size, and recovering its direction."""

import numpy as np

from estimators.trace import Floats

_NOISE_V = 0.004
# Tried on the McMaster drive cycles, with and without their sign: 0.01 to 0.04 do equally well.
_MOST_AGAINST = 0.04


def turns_round(size_a: Floats, falling_v: Floats, ohm: float) -> bool:
    """Whether the voltage jumps as it can only if some of this current flows the other way.

    `falling_v` is the voltage, with the sign that makes it fall under most of the current.
    """
    # When a current stops, its drop goes, whatever else is still relaxing.
    stops = np.flatnonzero((size_a[1:] < 0.1 * size_a[:-1]) & (size_a[:-1] > 0.05 * size_a.max()))
    fall_v = falling_v[stops] - falling_v[stops + 1]
    against = fall_v > np.maximum(ohm * size_a[stops] / 2, 0.01)
    return bool(against.sum() > 0.05 * len(stops) or _leaps(size_a, falling_v, ohm) >= 3)


def _leaps(size_a: Floats, falling_v: Floats, ohm: float) -> int:
    """A current that turns round at one size moves the voltage at once, by twice its drop."""
    rise_v = np.diff(falling_v)
    least_v = max(0.01, 10 * float(np.median(np.abs(rise_v))))
    rows = np.flatnonzero(rise_v > np.maximum(ohm * size_a[1:], least_v))
    near_a = size_a[np.clip(rows[:, None] + np.arange(-2, 4), 0, len(size_a) - 1)]
    after_a = size_a[rows + 1]
    return int(((np.ptp(near_a, axis=1) < 0.2 * after_a) & (after_a > 0.1 * size_a.max())).sum())


def only_recovers(size_a: Floats, falling_v: Floats, ohm: float) -> bool:
    """Whether the voltage turns back only as it does when a load eases or the cell warms up."""
    if _leaps(size_a, falling_v, ohm):
        return False
    # Regeneration is mostly small, and shows in the small steps from or to a light load.
    change_a = np.diff(size_a)[:-1]
    rows = np.flatnonzero(np.abs(change_a) > 0.02 * size_a.max())
    rows = rows[size_a[rows + 1] < 0.5 * size_a.max()]
    moves_v = [np.sign(change_a[rows]) * (falling_v[rows + n] - falling_v[rows]) for n in (1, 2)]
    against = np.minimum(*moves_v) > np.maximum(ohm * np.abs(change_a[rows]) / 2, _NOISE_V)
    if against.sum() > max(2, _MOST_AGAINST * len(rows)):
        return False
    # Recovery never lifts the voltage above where it stood before much of the charge was moved.
    share = np.cumsum(size_a) / size_a.sum()
    starts = np.flatnonzero(np.diff(np.minimum(share * 12, 11).astype(np.intp), prepend=-1))
    tops_v = np.fmax.reduceat(falling_v + ohm * size_a, starts)
    return bool((tops_v - np.fmin.accumulate(tops_v)).max() < max(0.03, ohm * size_a.max()))


def directions(size_a: Floats, voltage_v: Floats) -> Floats | None:
    """1 or -1 for each row, if rests part the steps and the voltage leaves no doubt of any."""
    flowing = size_a > 0.005 * size_a.max()
    edges = np.flatnonzero(np.diff(np.r_[False, flowing, False]))
    signs = []
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        step_a, step_v = size_a[first:end], voltage_v[first:end]
        moves_v = [
            step_v[min(1, len(step_v) - 1)] - voltage_v[first - 1] if first else 0.0,
            step_v[-1] - voltage_v[min(end + 1, len(size_a) - 1)] if end < len(size_a) else 0.0,
        ]
        if end + 1 < len(size_a) and flowing[end + 1]:  # a rest of one row
            moves_v[1] = step_v[-1] - voltage_v[end]
        votes = {np.sign(move_v) for move_v in moves_v if abs(move_v) > _NOISE_V}
        if len(votes) != 1:
            return None
        sign = votes.pop()
        # Within a step the voltage may go back only as far as the current has eased.
        ohm = max(map(abs, moves_v)) / step_a.max()
        ahead_v = sign * step_v - ohm * step_a
        if (np.maximum.accumulate(ahead_v) - ahead_v).max() > max(0.03, ohm * step_a.max()):
            return None
        signs.append(sign)
    if len(set(signs)) < 2:
        return None
    step = np.searchsorted(edges[::2], np.arange(len(size_a)), "right") - 1
    return np.asarray(np.array(signs)[np.maximum(step, 0)])
