"""The range of recent values, to allow for a current's settling time and a reading's lag."""

from collections import deque

LAG_S = 1.0


class Recent:
    """The values that something has had within the last `LAG_S`."""

    def __init__(self) -> None:
        self._held: deque[tuple[float, float]] = deque()

    def note(self, value: float, until_s: float) -> None:
        self._forget(until_s)
        self._held.append((until_s, value))

    def span(self, now_s: float, present: float) -> tuple[float, float]:
        self._forget(now_s)
        values = [present, *(value for _, value in self._held)]
        return min(values), max(values)

    def _forget(self, now_s: float) -> None:
        while self._held and self._held[0][0] <= now_s - LAG_S:
            self._held.popleft()
