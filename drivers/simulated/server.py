"""Serves simulated benches on loopback, from one thread, so that nothing needs a lock."""

import json
import socket
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from drivers.addresses import canonical
from drivers.bench import Bench
from drivers.errors import InstrumentError
from drivers.meters.scanner import ScannerSettings
from drivers.settings import TERMINATORS, InstrumentSettings, LinkSettings
from drivers.simulated import _durations
from drivers.simulated._lock_step import LockStep
from drivers.simulated._sockets import Peer, Sockets, reset
from drivers.simulated.control import HOST, Fault
from drivers.simulated.faults import CELL, usual_target
from drivers.simulated.registry import simulators_for
from drivers.simulated.scanners import CHANNELS, SimulatedScanner
from drivers.simulated.scpi import Simulator
from drivers.simulated.world import World

_TICK_S = 0.5
_SAME_INSTANT_S = 0.005  # instruments that are read together share one step of the cell
_SILENCE_S = 2.0  # what a missing reply costs a bench in lock step: the usual timeout


class _Port:
    """An instrument's socket. It takes one connection at a time."""

    def __init__(self, simulator: Simulator, terminator: str, byte_s: float) -> None:
        self.simulator, self.terminator = simulator, terminator.encode()
        self.world = simulator.world
        self.addresses: dict[str, Any] = {}  # the settings that lead to it
        self.peer: Peer | None = None
        self.late = b""
        self.byte_s = byte_s  # above 0 if it stands for a serial line
        self.ready_s = simulator.world.time_s  # when it is through with all that it has been given
        self.pending: deque[Callable[[], None]] = deque()  # in real time: what waits for that


class Server:
    """`neighbours` share the first bench's clock and chamber, and its scanner if it has one.

    `bench`, `world` and `simulators` are the first one's.
    """

    def __init__(self, bench: Bench, *neighbours: Bench) -> None:
        self._id = uuid.uuid4().hex
        self._worlds = [_world_of(one, bench) for one in (bench, *neighbours)]
        self.world = self._worlds[0]
        self._clock = LockStep(self.world.time_s)
        self._sockets = Sockets()
        self._ports: dict[World, dict[str, _Port]] = {world: {} for world in self._worlds}
        self._shared: dict[str, dict[str, _Port]] = {}  # by driver, and the name of the address
        self._busy: set[_Port] = set()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="simulated bench", daemon=True)
        given = (bench, *neighbours)
        taken = {getattr(part, "channel", 0) for one in given for part in one.roles().values()}
        self._free_channels: list[int] = [channel for channel in CHANNELS if channel not in taken]
        for world in self._worlds:
            world.neighbours, world.shared_time_s = self._worlds, lambda: self._clock.time_s
        try:
            self.benches = list(map(self._listen_as, given, self._worlds))
        except BaseException:
            self._sockets.close_all()
            raise
        self.bench = self.benches[0]
        self.simulators = {role: port.simulator for role, port in self._ports[self.world].items()}

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        with suppress(OSError):
            socket.create_connection((HOST, self._control_port), 1.0).close()  # wakes it
        self._thread.join()

    def _listen_as(self, bench: Bench, world: World) -> Bench:
        values = bench.to_dict()
        for role, settings in bench.roles().items():
            if bench.accelerated and isinstance(settings, LinkSettings) and settings.pause_s:
                # Pacing is in real seconds, so it would hold an accelerated bench back.
                pause_s = values[role].setdefault("pause_s", 0.0)
                settings = settings.model_copy(update={"pause_s": pause_s})
            ports = self._shared.get(settings.driver) or {
                name: self._open_port(name, simulator, settings, values[role].get("baud_rate"))
                for name, simulator in simulators_for(world, role, settings).items()
            }
            shared = role == "chamber" or isinstance(settings, ScannerSettings)
            if shared:
                self._shared[settings.driver] = ports
            for port in ports.values():
                self._ports[world][role if shared else port.simulator.role] = port
                values[role] |= port.addresses
                if isinstance(port.simulator, SimulatedScanner):
                    channel = values[role]["channel"] = values[role].get("channel") or self._free()
                    port.simulator.wire(channel, world, role)
        hear = partial(self._control, world)
        self._control_port = self._sockets.listen(partial(self._sockets.adopt, hear=hear))
        values["simulation"]["control"] = f"{HOST}:{self._control_port}"
        world.rewire()
        return Bench.parse(values)

    def _free(self) -> int:
        if not self._free_channels:
            raise InstrumentError(f"A simulated scanner has only {len(CHANNELS)} channels.")
        return self._free_channels.pop(0)

    def _open_port(
        self, name: str, simulator: Simulator, settings: InstrumentSettings, baud_rate: int | None
    ) -> _Port:
        # As on a real instrument, the terminator is whatever it has been set to.
        ending = TERMINATORS[getattr(settings, "terminator", "")]
        byte_s = _durations.byte_s(baud_rate) if baud_rate else 0.0
        port = _Port(simulator, simulator.reply_end(ending), byte_s)
        simulator.spend = partial(self._spend, port)
        number = self._sockets.listen(partial(self._accept_one, port))
        port.addresses[name] = f"TCPIP::{HOST}::{number}::SOCKET"
        if getattr(settings, "dead_socket_port", 0):
            terminator = partial(self._accept_termination, port)
            port.addresses["dead_socket_port"] = self._sockets.listen(terminator)
        return port

    def _run(self) -> None:
        """A cell is moved on only when something looks at it, or at a tick."""
        tick_s = 0.0
        try:
            while not self._stopping:
                due_s = min((port.ready_s for port in self._busy), default=tick_s)
                ready = self._sockets.selector.select(min(due_s, tick_s) - time.perf_counter())
                if time.perf_counter() >= tick_s:
                    tick_s = time.perf_counter() + _TICK_S
                    for world in () if self.world.lock_step else self._worlds:
                        world.catch_up(_TICK_S / 2)
                self._cycle_power()
                for key, _ in ready:
                    key.data()
                for port in [port for port in self._busy if port.ready_s <= time.perf_counter()]:
                    self._work(port)
                self._clock.move()
        finally:
            self._sockets.close_all()

    def _accept_one(self, port: _Port, connection: socket.socket) -> None:
        while port.peer and self._sockets.receive(port.peer):  # its goodbye may be still unread
            pass
        taken = port.peer is not None and not port.peer.closed
        port.world.catch_up()
        if taken or port.world.strike(Fault.DROP, port.simulator.role):
            reset(connection)
        else:
            port.peer = self._sockets.adopt(connection, partial(self._hear, port))
            port.peer.split = port.simulator.split

    def _accept_termination(self, port: _Port, connection: socket.socket) -> None:
        """Keithley's dead socket termination port: its closing ends the instrument's connection."""

        def terminate() -> None:
            if port.peer:
                self._sockets.hang_up(port.peer)

        self._sockets.adopt(connection, lambda peer, message: None).on_close = terminate

    def _spend(self, port: _Port, seconds: float) -> None:
        """Keep an instrument busy. Each has its own time, so that several work side by side.

        In lock step a reading counts as begun early enough to end when it is asked for, if the
        instrument was free by then. So the clock moves only if the instrument cannot keep up.
        """
        world = port.world
        # A real test does not wait for its slow instruments, and no one bench's clock can stand
        # for a scanner that several take turns at.
        aside = port.simulator.role in ("thermometer", "chamber") or (
            len(self._worlds) > 1 and isinstance(port.simulator, SimulatedScanner)
        )
        if not world.lock_step:
            port.ready_s = max(port.ready_s, time.perf_counter()) + seconds
        elif not (world.replaying or aside):  # a replay has no instrument
            port.ready_s += seconds
            if port.ready_s > world.time_s:
                world.advance_to(port.ready_s)

    def _hear(self, port: _Port, peer: Peer, message: str) -> None:
        transfer_s = port.byte_s * (len(message) + len(port.terminator))
        if self.world.lock_step:
            port.world.catch_up()
            self._spend(port, transfer_s)
            self._instrument(port, peer, message)
            if port.simulator.reads_or_sets(message):  # the next reading begins after this
                port.ready_s = port.world.time_s
        else:
            if transfer_s:
                port.pending.append(partial(self._spend, port, transfer_s))
            port.pending.append(partial(self._instrument, port, peer, message))
            self._work(port)

    def _work(self, port: _Port) -> None:
        while port.pending and port.ready_s <= time.perf_counter():
            port.pending.popleft()()
        if port.pending:
            self._busy.add(port)
        else:
            self._busy.discard(port)

    def _answer(self, port: _Port, peer: Peer, data: bytes) -> None:
        if port.byte_s or self.world.lock_step:
            self._spend(port, port.byte_s * len(data))
        if self.world.lock_step:
            self._sockets.send(peer, data)
        else:
            port.pending.appendleft(partial(self._sockets.send, peer, data))

    def _instrument(self, port: _Port, peer: Peer, message: str) -> None:
        simulator, world = port.simulator, port.world
        only_asks = "?" in message and ";" not in message
        world.catch_up(_SAME_INSTANT_S * only_asks)
        if not (world.faults.planned or port.late):
            if (reply := simulator.respond(message)) is not None:
                self._answer(port, peer, reply.encode("latin-1") + port.terminator)
            return
        if world.strike(Fault.DROP, simulator.role):
            self._sockets.hang_up(peer)
            return
        if world.strike(Fault.STALL, simulator.role):
            if simulator.expects_reply(message):
                _keep_waiting(world)
            return
        if (reply := simulator.respond(message)) is None:
            return
        if world.strike(Fault.GARBLE, simulator.role):
            reply = f"\x7f\xfe{reply[::2]}\xa7"
        data, port.late = port.late + reply.encode("latin-1") + port.terminator, b""
        if world.strike(Fault.LATE, simulator.role):
            port.late = data
            _keep_waiting(world)
        else:
            self._answer(port, peer, data)

    def _cycle_power(self) -> None:
        for world in (world for world in self._worlds if world.faults.planned):
            world.catch_up()
            for role, port in self._ports[world].items():
                if world.strike(Fault.POWER_CYCLE, role):
                    port.simulator.reset()
                    port.late = b""
                    port.pending.clear()
                    world.rewire()
                    if port.peer:
                        self._sockets.hang_up(port.peer)

    def _control(self, world: World, peer: Peer, message: str) -> None:
        """A number moves the clock, which is asked for at every sample; the rest is JSON.

        After an @, it waits for the other tests.
        """
        try:
            if message.startswith("{"):
                for port in self._ports[world].values():  # what was sent before comes before
                    if port.peer:
                        self._sockets.receive(port.peer)
                world.catch_up()
                reply = json.dumps({"result": self._call(world, **json.loads(message))})
            else:
                if not (time_s := float(message.removeprefix("@"))) < 1e10:
                    raise ValueError(f"It cannot go on to the time {message}.")
                if message.startswith("@") and world.lock_step and len(self._worlds) > 1:
                    peer.on_close = partial(self._clock.leave, peer)
                    due_s = time_s if time_s > world.time_s else 0.0  # it may be ahead of the rest
                    self._clock.sleep(peer, due_s, partial(self._tell_time, world, peer))
                else:
                    self._clock.time_s = max(self._clock.time_s, time_s)
                    self._tell_time(world, peer)
                return
        except (ValueError, TypeError, KeyError) as error:
            reply = json.dumps({"error": f"The simulated bench refuses: {error}"})
        self._cycle_power()
        self._sockets.send(peer, reply.encode() + b"\n")

    def _tell_time(self, world: World, peer: Peer) -> None:
        world.catch_up()
        self._cycle_power()
        self._sockets.send(peer, f"{world.time_s!r}\n".encode())

    def _call(self, world: World, /, method: str, **given: Any) -> Any:
        match method:
            case "truth":
                return asdict(world.truth())
            case "soc_history":
                return world.soc_history()
            case "state":
                return world.state()
            case "owner_of":
                mine = (port.addresses.get("address", "") for port in self._ports[world].values())
                return self._id if canonical(given["address"]) in map(canonical, mine) else ""
            case "set_ambient":
                for one in self._worlds:
                    one.catch_up()
                    one.room_c = one.ambient_c = float(given["temperature_c"])
            case "heal":
                for one in self._worlds:
                    one.catch_up()
                    one.faults.planned.clear()
            case "inject":
                self._inject(world, Fault(given.pop("fault")), **given)
            case _:
                raise ValueError(f"it cannot {method}.")
        world.rewire()
        return None

    def _inject(
        self, world: World, fault: Fault, /, target: str | None, after_s: float, **given: Any
    ) -> None:
        target = target or usual_target(fault)
        port, start_s = self._ports[world].get(target), world.time_s + after_s
        if target != CELL and port is None:
            raise ValueError(f"it has no {target}.")
        # A fault of a shared instrument is everybody's, unless it is in one channel's leads.
        in_leads = usual_target(fault) == "meter" and target != "chamber"
        if port and not (in_leads or usual_target(fault) == CELL):
            world, target = port.world, port.simulator.role
        world.faults.add(fault, target, start_s, **given)


def _world_of(bench: Bench, first: Bench) -> World:
    simulation = bench.simulation
    if simulation is None or not bench.needs_serving:
        raise InstrumentError("Only a simulated bench that is not yet served can be served.")
    if simulation.replay and not simulation.recording:
        raise InstrumentError(f"The replay of {simulation.replay} has not been loaded.")
    if bench is not first and first.simulation:
        ours, theirs = (
            (one.speed, one.ambient_c, one.state) for one in (simulation, first.simulation)
        )
        if ours != theirs or bench.chamber != first.chamber or bench.is_replay or first.is_replay:
            raise InstrumentError(
                "Benches that are served together need the same speed, room and chamber, and none"
                " can be a replay."
            )
    return World(simulation, lock_step=bench.accelerated)


def _keep_waiting(world: World) -> None:
    if world.lock_step:
        world.advance_to(world.time_s + _SILENCE_S)
