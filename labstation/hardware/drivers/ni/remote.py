"""Carry nidaqmx's driver calls to the board of `labstation simulate`, in another process.

A message is a line of JSON, then the bytes of each array that it mentions.
"""

import json
import socket
import threading
from collections.abc import Callable
from functools import partial
from io import BufferedIOBase
from typing import Any

import numpy as np

_LONGEST_LINE, _MOST_VALUES = 65_536, 20_000_000


def pack(message: Any) -> bytes:
    arrays: list[bytes] = []

    def describe(value: Any) -> Any:
        array = np.asarray(value, dtype="<f8")
        arrays.append(array.tobytes())
        return {"shape": array.shape}

    return b"".join([json.dumps(message, default=describe).encode(), b"\n", *arrays])


def unpack(stream: BufferedIOBase) -> Any:
    def fetch(described: dict[str, Any]) -> Any:
        count = int(np.prod(described["shape"]))
        if not 0 <= count <= _MOST_VALUES:
            raise ValueError("an array of no sensible size")
        return np.frombuffer(stream.read(8 * count), "<f8").reshape(described["shape"])

    try:
        return json.loads(stream.readline(_LONGEST_LINE), object_hook=fetch)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ConnectionError("the connection was closed, or what came over it makes no sense") from None


class RemoteInterpreter:
    """Stands where nidaqmx would call NI's library."""

    def __init__(self, port: int, timeout_s: float) -> None:
        self._port, self._timeout_s = port, timeout_s
        self._lock = threading.Lock()
        self._socket: socket.socket | None = None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)

    def _call(self, name: str, *arguments: Any) -> Any:
        from nidaqmx.errors import DaqError

        with self._lock:
            try:
                if self._socket is None:
                    self._socket = socket.create_connection(("127.0.0.1", self._port), self._timeout_s)
                    self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._stream = self._socket.makefile("rb")
                self._socket.sendall(pack([name, *arguments]))
                code, result = unpack(self._stream)
            except (OSError, ValueError, TypeError) as error:
                self.disconnect()
                raise ConnectionError(str(error)) from None
        if code:
            raise DaqError(result, code)
        return result

    def read_analog_f64(self, task: int, count: int, timeout_s: float, fill_mode: int, array: Any) -> tuple[Any, int]:
        array[...] = self._call("take_analog", task, count).reshape(array.shape)
        return array, count

    def read_digital_lines(self, task: int, count: int, timeout_s: float, fill_mode: int, array: Any) -> Any:
        array[...] = self._call("take_digital", task)
        return array, count, 1

    def disconnect(self) -> None:
        if (connection := self._socket) is not None:
            self._socket = None
            self._stream.close()
            connection.close()
