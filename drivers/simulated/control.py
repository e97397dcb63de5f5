"""The control port of a simulated bench: its clock, its cell's true state, and fault injection."""

import json
import socket
import threading
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, BinaryIO

from drivers.errors import InstrumentError

HOST = "127.0.0.1"
MARK = "SIMULATED"  # in the identity of every simulated instrument
_TIMEOUT_S = 60.0


class Fault(StrEnum):
    """What can be made to go wrong. `target` is a role, or "load"; `value` is as noted."""

    DROP = "drop"  # the connection is cut, and none is taken while the fault lasts
    STALL = "stall"  # commands are neither carried out nor answered
    LATE = "late"  # a reply is held back until just before the next, even on a new connection
    GARBLE = "garble"  # commands are carried out, but replies are corrupt
    OVERFLOW = "overflow"  # a meter reads 9.9E37
    OPEN_LEAD = "open_lead"  # a meter reads millivolts
    OFFSET = "offset"  # a meter reads too high by `value` (0.5)
    OVERHEAT = "overheat"  # the cell makes `value` (10) more watts while current flows
    REVERSED = "reversed"  # the cell is in its holder the wrong way round
    CHAMBER_ALARM = "chamber_alarm"
    STUCK_ON = "stuck_on"  # the cycler ignores "off", or a scanner the opening of a relay
    POWER_CYCLE = "power_cycle"  # the instrument drops its connection and forgets its settings
    SENSOR_OFF = "sensor_off"  # the thermometer's sensor hangs in the air, not on the cell


@dataclass(frozen=True, kw_only=True)
class Truth:
    """The cell as it really is, and the extremes that it has seen. Charging is positive."""

    time_s: float
    soc: float
    voltage_v: float
    current_a: float
    temperature_c: float
    ambient_c: float
    output_on: bool
    min_v: float
    max_v: float
    min_a: float
    max_a: float
    min_temperature_c: float
    max_temperature_c: float
    joined: bool = False  # whether a scanner has ever connected it to another cell


class Control:
    """A client of the channel named by `bench.simulation.control`, from any thread or process."""

    def __init__(self, address: str) -> None:
        self._port = int(address.rpartition(":")[2])
        self._lock = threading.Lock()
        self._line: tuple[socket.socket, BinaryIO] | None = None

    def now(self) -> float:
        """The bench's time, which is that of its `Clock`."""
        return self.advance_to(0.0)

    def advance_to(self, time_s: float) -> float:
        """Move an accelerated bench on, and return its time. A real-time one is not moved."""
        return self._time(repr(float(time_s)))

    def sleep_until(self, time_s: float) -> float:
        """As `advance_to`, but in step with every other test of the same simulator.

        They wait for this client from now on, until it closes. It may return early.
        """
        return self._time(f"@{float(time_s)!r}")

    def advance(self, seconds: float) -> float:
        return self.advance_to(self.now() + seconds)

    def truth(self) -> Truth:
        return Truth(**self._call("truth"))

    def soc_history(self) -> tuple[list[float], list[float]]:
        """Times and the true SOC at them; it is linear in between."""
        time_s, soc = self._call("soc_history")
        return time_s, soc

    def state(self) -> dict[str, float]:
        """The cell and the time, as `Simulation.state` takes them to go on from here."""
        return dict(self._call("state"))

    def inject(
        self,
        fault: Fault | str,
        target: str | None = None,
        *,
        after_s: float = 0.0,
        duration_s: float | None = None,
        count: int | None = None,
        value: float | None = None,
    ) -> None:
        """Start a fault `after_s` from now, in the bench's time.

        It lasts for `duration_s`, or `count` messages, or until `heal`; a late reply happens
        once unless told otherwise. The target is the meter for a meter's faults, else the cycler.
        """
        timing = {"after_s": after_s, "duration_s": duration_s, "count": count}
        self._call("inject", fault=Fault(fault), target=target, value=value, **timing)

    def heal(self) -> None:
        """End every fault, and forget those still to come."""
        self._call("heal")

    def set_ambient(self, temperature_c: float) -> None:
        """Set the air's temperature, as the operator of a manual chamber would."""
        self._call("set_ambient", temperature_c=temperature_c)

    def owner_of(self, address: str) -> str:
        """An id of this simulator if it serves that address, which another may have had before."""
        return str(self._call("owner_of", address=address))

    def close(self) -> None:
        line, self._line = self._line, None
        for part in line or ():
            part.close()

    def _time(self, message: str) -> float:
        reply = self._exchange(message)
        if reply.startswith(b"{"):
            raise InstrumentError(json.loads(reply)["error"])
        return float(reply)

    def _call(self, method: str, **arguments: Any) -> Any:
        reply = json.loads(self._exchange(json.dumps({"method": method, **arguments})))
        if "error" in reply:
            raise InstrumentError(reply["error"])
        return reply["result"]

    def _exchange(self, message: str) -> bytes:
        with self._lock:
            reply = b""
            try:
                if self._line is None:
                    connection = socket.create_connection((HOST, self._port), _TIMEOUT_S)
                    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._line = connection, connection.makefile("rb")
                self._line[0].sendall(message.encode() + b"\n")
                reply = self._line[1].readline()
            except OSError:
                pass
            finally:
                if not reply:  # also after Ctrl-C, which would leave the reply for the next call
                    self.close()
            if not reply:
                raise InstrumentError(
                    "The simulated bench is no longer being served. Start `cellbench simulate`"
                    " again, and use the bench file that it writes."
                )
            return reply
