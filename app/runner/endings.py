"""The endings of a test, and the trips of its safety limits."""

from typing import Any

from db.schema import Status


class Ending(Exception):  # noqa: N818
    """Raised to end the test; the message becomes the run's outcome."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status
        self.details: dict[str, Any] = {}


class Trip(Ending):
    """A limit was passed. `limit` names it, as a field of CellLimits where it is one."""

    def __init__(
        self, limit: str, message: str, value: float | None = None, bound: float | None = None
    ) -> None:
        super().__init__(Status.TRIPPED, message)
        self.limit = limit
        self.details = {"limit": limit, "value": value, "bound": bound}
