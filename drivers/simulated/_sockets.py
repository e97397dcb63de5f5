"""The sockets of simulated instruments: listening, receiving messages and hanging up."""

import os
import selectors
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from drivers.simulated.control import HOST
from drivers.simulated.scpi import split_lines

_LONGEST_MESSAGE = 65536
_RESET = struct.pack("hh" if os.name == "nt" else "ii", 1, 0)  # SO_LINGER: close at once


class Peer:
    def __init__(self, connection: socket.socket, hear: Callable[["Peer", str], None]) -> None:
        self.connection, self.hear = connection, hear
        self.split: Callable[[bytes], list[bytes]] = split_lines
        self.unfinished = b""
        self.closed = False
        self.on_close: Callable[[], None] = lambda: None


class Sockets:
    """For one thread, which waits on `selector` and calls the data of each key that is ready."""

    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()

    def listen(self, accepted: Callable[[socket.socket], object]) -> int:
        listener = socket.create_server((HOST, 0))
        listener.setblocking(False)

        def accept() -> None:
            with suppress(OSError):
                accepted(listener.accept()[0])

        self.selector.register(listener, selectors.EVENT_READ, accept)
        return int(listener.getsockname()[1])

    def close_all(self) -> None:
        for key in list(self.selector.get_map().values()):
            if isinstance(key.fileobj, socket.socket):
                key.fileobj.close()
        self.selector.close()

    def adopt(self, connection: socket.socket, hear: Callable[[Peer, str], None]) -> Peer:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setblocking(False)
        peer = Peer(connection, hear)
        self.selector.register(connection, selectors.EVENT_READ, partial(self.receive, peer))
        return peer

    def receive(self, peer: Peer) -> bool:
        """Whether there was anything to receive."""
        if peer.closed:
            return False
        try:
            data = peer.connection.recv(_LONGEST_MESSAGE)
        except BlockingIOError:
            return False
        except OSError:
            data = b""
        *lines, peer.unfinished = peer.split(peer.unfinished + data)
        for line in filter(None, lines):
            if not peer.closed:
                peer.hear(peer, line.decode("latin-1"))
        if not data or len(peer.unfinished) > _LONGEST_MESSAGE:
            self.hang_up(peer)
        return bool(data)

    def hang_up(self, peer: Peer) -> None:
        if not peer.closed:
            peer.closed = True
            peer.on_close()
            self.selector.unregister(peer.connection)
            reset(peer.connection)

    def send(self, peer: Peer, data: bytes) -> None:
        try:
            if len(data) < 4096:
                peer.connection.sendall(data)
            else:
                peer.connection.settimeout(10.0)
                peer.connection.sendall(data)
                peer.connection.setblocking(False)
        except OSError:
            self.hang_up(peer)


def reset(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET)
    connection.close()
