"""A job: everything that a runner needs to start a test, or to resume it."""

import time
import uuid
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from app.runner._last_run import History
from db.limits import CellLimits
from drivers.bench import Bench


class Job(BaseModel):
    """It refers to no file but the database, so a resume does exactly what was started."""

    model_config = ConfigDict(frozen=True)

    format: int = 1
    run_id: str = Field(default_factory=lambda: str(uuid.uuid4()))
    database: str
    cell_id: str
    cell_name: str
    limits: CellLimits
    bench_data: dict[str, Any]
    protocol: str  # its text form
    name: str
    operator: str = ""
    notes: str = ""
    start_soc: float | None = None
    estimation: dict[str, Any] = {}
    request: dict[str, Any] = {}  # what the user asked for, kept with the run
    on_end: str = ""
    watch_s: float | None = None  # look at even an accelerated bench this often
    reconnect_s: float = 600.0  # how long to try for a lost instrument
    resuming: bool = False
    queue_id: int | None = None
    # An emergency stop after this moment also stops a runner that was still starting up.
    requested_at: float = Field(default_factory=time.time)
    chemistry: str = ""
    unusual: str = ""  # the statement of why the cell is unlike others
    capacity_known: bool = True  # not so for a replay of a cell with no rating and no model
    history: History | None = None  # None if the cell in the holder cannot have one
    same_cell: bool = False  # the operator has confirmed the cell, against a doubt
    prepared_at: float = Field(default_factory=time.time)  # when its history was looked up
    record_path: str = ""  # a first-use check has the traffic and the readings written here

    @property
    def bench(self) -> Bench:
        return Bench.parse(self.bench_data)
