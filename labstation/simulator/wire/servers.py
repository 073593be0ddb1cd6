"""Put a simulated instrument on a loopback port or a pty, behind a link that can be made to fail."""

import os
import select
import socket
import sys
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from labstation.hardware.drivers.ni.remote import pack, unpack
from labstation.simulator.wire.daq import Board, BoardError
from labstation.simulator.wire.world import Device

LINK_FAULTS = ("late", "split", "split-late", "garbled", "missing", "dropped", "dead")
_LONGEST_REQUEST = 4096
_NAP_S, _SPLIT_S = 0.05, 0.02
_KEPT_REQUESTS = 10_000


class Server:
    def __init__(self, device: Device, late_s: float) -> None:
        self.device, self._late_s = device, late_s
        self.pending = deque[str]()
        """One fault for each of the next replies."""
        self.is_unplugged = False
        self.requests = deque[bytes](maxlen=_KEPT_REQUESTS)
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []

    @property
    def is_dead(self) -> bool:
        senses, role = self.device.world.senses, self.device.role
        return self.is_unplugged or any(map(senses.is_out, ("supply", "load") if role == "source" else (role,)))

    def _spawn(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        self._threads = [*(each for each in self._threads if each.is_alive()), thread]

    def _converse(
        self, handle: socket.socket | int, receive: Callable[[], bytes], send: Callable[[bytes], object]
    ) -> None:
        """Until the link ends."""
        received = b""
        while not self._closing.is_set():
            if not select.select([handle], [], [], _NAP_S)[0]:
                received = b"" if self.device.silence_ends_a_frame else received
                continue
            if not (data := receive()):
                return
            received = b"" if self.is_dead else (received + data)[-_LONGEST_REQUEST:]
            while length := self.device.frame(received):
                request, received = received[:length], received[length:]
                if (reply := self._answer(request)) and not self._deliver(reply, send):
                    return

    def _answer(self, request: bytes) -> bytes:
        world = self.device.world
        with world.lock:
            self.requests.append(request)
            world.catch_up()
            reply = self.device.answer(request)
            world.settle()
        return reply

    def _deliver(self, reply: bytes, send: Callable[[bytes], object]) -> bool:
        fault = self.pending.popleft() if self.pending else ""
        middle = max(len(reply) // 2 - 1, 1)
        if fault.startswith("split"):
            send(reply[:middle])
            reply = reply[middle:]
        elif fault == "garbled":
            reply = reply[:middle] + bytes([reply[middle] ^ 0xB5]) + reply[middle + 1 :]
        if "late" in fault or fault == "split":
            self._closing.wait(_SPLIT_S if fault == "split" else self._late_s)
        if fault not in ("missing", "dropped"):
            send(reply)
        return fault != "dropped"

    def close(self) -> None:
        self._closing.set()

    def join(self) -> None:
        for thread in self._threads:
            thread.join(2.0)


class TcpServer(Server):
    def __init__(self, device: Device, late_s: float, host: str = "127.0.0.1", port: int = 0) -> None:
        super().__init__(device, late_s)
        self._listener = socket.create_server((host, port))
        self.port = self._listener.getsockname()[1]
        self._spawn(self._accept)

    def _accept(self) -> None:
        with self._listener:
            while not self._closing.is_set():
                if select.select([self._listener], [], [], _NAP_S)[0]:
                    with suppress(OSError):
                        self._greet(self._listener.accept()[0])

    def _greet(self, connection: socket.socket) -> None:
        def serve() -> None:
            with connection, suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._serve(connection)

        self._spawn(serve)

    def _serve(self, connection: socket.socket) -> None:
        self._converse(connection, lambda: connection.recv(_LONGEST_REQUEST), connection.sendall)


class BoardServer(TcpServer):
    device: Board

    def _serve(self, connection: socket.socket) -> None:
        board, world, owned = self.device, self.device.world, set[int]()
        try:
            with connection.makefile("rb") as stream:
                while not self._closing.is_set():
                    if select.select([connection], [], [], _NAP_S)[0]:
                        connection.sendall(pack(self._call(owned, unpack(stream))))
        finally:
            with world.lock:
                for handle in owned:
                    board.clear_task(handle, is_orderly=False)

    def _call(self, owned: set[int], call: list[object]) -> tuple[int, object]:
        world = self.device.world
        with world.lock:
            world.catch_up()
            try:
                return 0, self.device.call(owned, str(call[0]), *call[1:])
            except BoardError as error:
                return error.args[0], error.args[1]
            except (LookupError, TypeError, ValueError, AttributeError):
                return -200088, "Task specified is invalid or does not exist."
            finally:
                world.settle()


class PtyServer(Server):
    """Reached through a link of fixed name, so that it can be unplugged and come back."""

    def __init__(self, device: Device, late_s: float, link: Path) -> None:
        super().__init__(device, late_s)
        self._link, self._ends = link, (-1, -1)
        self._plug_in()
        self._spawn(self._serve)

    def _plug_in(self) -> None:
        assert sys.platform != "win32"
        import tty

        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        fresh = self._link.with_suffix(".new")
        fresh.symlink_to(os.ttyname(self._ends[1]))
        fresh.replace(self._link)

    def _serve(self) -> None:
        while True:
            # Its own end of the terminal stays open, or reading would fail whenever no driver has the port.
            old_ends = self._ends
            with suppress(OSError):
                self._converse(old_ends[0], lambda: os.read(self._ends[0], _LONGEST_REQUEST), self._send)
            if not self._closing.is_set():
                self._plug_in()
            for end in old_ends:
                os.close(end)
            if self._ends == old_ends:
                return

    def _send(self, data: bytes) -> None:
        os.write(self._ends[0], data)
