"""Serves instruments on loopback TCP ports, and breaks their links on request."""

import contextlib
import re
import selectors
import socket
import threading
import time
from collections.abc import Iterable
from itertools import pairwise

from .instrument import Instrument
from .station import Station

HOST = "127.0.0.1"
LONGEST_MESSAGE = 1 << 24
_BLOCK = re.compile(r"(?:^|;)#([1-9])")


class Server:
    """One listening port for each instrument, and one thread for each connection."""

    def __init__(self, station: Station, instruments: Iterable[Instrument]) -> None:
        self._station = station
        self._selector = selectors.DefaultSelector()
        self._links: dict[socket.socket, threading.Thread] = {}
        self.ports: dict[Instrument, int] = {}
        for instrument in instruments:
            listener = socket.create_server((HOST, 0))
            self.ports[instrument] = listener.getsockname()[1]
            self._selector.register(listener, selectors.EVENT_READ, instrument)
        self._bell, ear = socket.socketpair()
        self._selector.register(ear, selectors.EVENT_READ)
        self._acceptor = threading.Thread(target=self._accept, name="fetlab-sim", daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        self._bell.close()
        self._acceptor.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()
        with self._station.lock:
            self._station.closed = True
            self._station.lock.notify_all()
        for connection, thread in self._links.items():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        while True:
            for key, _ in self._selector.select():
                if key.data is None:
                    return
                with contextlib.suppress(OSError):
                    connection, _ = key.fileobj.accept()  # type: ignore[union-attr]
                    thread = threading.Thread(target=_Link(connection, key.data).serve, daemon=True)
                    self._links = {c: t for c, t in self._links.items() if t.is_alive()}
                    self._links[connection] = thread
                    thread.start()


class _Link:
    def __init__(self, connection: socket.socket, instrument: Instrument) -> None:
        self.connection, self.instrument = connection, instrument
        self.held = ""

    def serve(self) -> None:
        with self.connection, contextlib.suppress(OSError):
            self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            received = ""
            while (chunk := self.connection.recv(65536)) and len(received) < LONGEST_MESSAGE:
                # Otherwise a client without TCP_NODELAY waits 40 ms between two writes.
                if quick_ack := getattr(socket, "TCP_QUICKACK", None):
                    self.connection.setsockopt(socket.IPPROTO_TCP, quick_ack, 1)
                received += chunk.decode("latin-1")
                while (end := self.instrument.end_of_message(received)) >= 0:
                    message, received = received[:end], received[end + 1 :]
                    self.answer(message)

    def answer(self, message: str) -> None:
        station = self.instrument.station
        held, self.held = self.held, ""
        self.send(held)
        with station.lock:
            reply = self.instrument.receive(message)
            station.lock.notify_all()
            pieces = self.spoil(message, reply) if station.faults else [reply]
        for number, piece in enumerate(pieces):
            if number:
                time.sleep(0.002)
            self.send(piece)

    def send(self, text: str) -> None:
        if text:
            self.connection.sendall(text.encode("latin-1"))

    def spoil(self, message: str, reply: str) -> list[str]:
        """The pieces in which a reply goes out, after the link's faults."""
        station, roles = self.instrument.station, self.instrument.roles
        if station.strike("dropped_connection", roles, message):
            raise ConnectionAbortedError
        if not reply:
            return []
        if late := station.strike("late_reply", roles, message):
            if late.value is None:
                self.held = reply
                return []
            station.lock.wait_for(lambda: station.closed, late.value)
        if (block := _BLOCK.search(reply)) and station.strike("short_block", roles, message):
            reply = reply[: (block.end() + int(block[1]) + len(reply)) // 2]
        if station.strike("pieces", roles, message):
            cuts = sorted({0, 1, 3, len(reply) // 3, len(reply) // 2, len(reply) - 1, len(reply)})
            return [reply[a:b] for a, b in pairwise(cuts)]
        return [reply]
