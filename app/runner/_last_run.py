"""The record of a cell's last run that a job carries. It needs no database."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class History(BaseModel):
    """`voltage_v` is None if it is not known where the cell was left."""

    model_config = ConfigDict(frozen=True)

    run: str = ""  # its title, for messages
    age_s: float = 0.0
    voltage_v: float | None = None
    temperature_c: float | None = None
    charging_a: float = 0.0  # the largest currents of its last minutes, from which it relaxes
    discharging_a: float = 0.0
    left_on: int = 0  # the sign of a current that may have gone on after the last sample
    traits: dict[str, Any] = {}  # its resistance and dV/dQ, as `Defences.state()` gave them
    served_anew: bool = False  # the simulator has been restarted since, with a fresh cell
    trip: str = ""  # one of `history.IDENTITY_TRIPS`, if a later run ended so
    trip_message: str = ""
