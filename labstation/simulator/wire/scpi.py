"""SCPI as instruments read it: short and long forms in any case, optional nodes, chains and an error queue."""

import math
import re
from collections import deque
from collections.abc import Callable

from labstation.simulator.wire.world import PowerDevice, World

_QUEUE_LENGTH = 10
_MESSAGES = {
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
}
UNDEFINED, CONFLICT, OUT_OF_RANGE = -113, -221, -222


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def _forms(mnemonic: str) -> str:
    short = re.sub("[a-z]", "", mnemonic)
    return f"(?:{re.escape(short)}|{re.escape(mnemonic)})"


def _header(pattern: str) -> re.Pattern[str]:
    """From the notation of manuals, such as `[SOURce]:CURRent[:LEVel]`."""
    nodes = re.findall(r"(\[?):?([\w*]+)", pattern)
    return re.compile(
        "".join(f"(?::{_forms(name)}){'?' if optional else ''}" for optional, name in nodes), re.IGNORECASE
    )


def as_number(text: str, low: float, high: float) -> float:
    if text.upper() in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
        return low if text.upper().startswith("MIN") else high
    try:
        value = float(text)
    except ValueError:
        raise ScpiError(-104 if text else -109) from None
    if not low - 1e-9 <= value <= high + 1e-9:
        raise ScpiError(OUT_OF_RANGE)
    return value


def as_word(text: str, *choices: str) -> str:
    """The short form of the choice that it spells."""
    for choice in choices:
        if re.fullmatch(_forms(choice), text.strip("\"'"), re.IGNORECASE):
            return re.sub("[a-z]", "", choice)
    raise ScpiError(-224 if text else -109)


def as_flag(text: str) -> bool:
    return as_word(text, "ON", "OFF", "1", "0") in ("ON", "1")


class ScpiDevice(PowerDevice):
    identity = ""
    reply_end = b"\n"
    no_error = '0,"No error"'
    number_format = "{:.6E}"

    def __init__(self, world: World, role: str) -> None:
        super().__init__(world, role)
        self.errors = deque[int](maxlen=_QUEUE_LENGTH)
        self.numbers: dict[str, float] = {}
        self.flags: dict[str, bool] = {}
        self.words: dict[str, str] = {}
        self._defaults: list[Callable[[], None]] = []
        self._commands: list[tuple[re.Pattern[str], Callable[[str], object] | None, Callable[[str], str] | None]] = []
        self.command("*IDN", query=lambda _: self.identity)
        self.command("*OPC", query=lambda _: "1")
        self.command("*CLS", lambda _: self.errors.clear())
        self.command("*RST", lambda _: self.reset())
        self.command("SYSTem:ERRor[:NEXT]", query=self._next_error)

    def command(
        self, pattern: str, setter: Callable[[str], object] | None = None, query: Callable[[str], str] | None = None
    ) -> None:
        self._commands.append((_header(pattern), setter, query))

    def number(
        self,
        pattern: str,
        name: str,
        default: float,
        bounds: Callable[[], tuple[float, float]] | tuple[float, float] = (0.0, math.inf),
    ) -> None:
        """A setting that keeps its old value when a new one is refused."""

        def store(text: str) -> None:
            self.numbers[name] = as_number(text, *(bounds() if callable(bounds) else bounds))

        self._default(lambda: self.numbers.update({name: default}))
        self.command(pattern, store, lambda _: self.number_format.format(self.numbers[name]))

    def flag(self, pattern: str, name: str, default: bool = False) -> None:
        self._default(lambda: self.flags.update({name: default}))
        self.command(pattern, lambda text: self.flags.update({name: as_flag(text)}), lambda _: f"{self.flags[name]:d}")

    def word(self, pattern: str, name: str, *choices: str) -> None:
        """The first choice is the default."""
        self._default(lambda: self.words.update({name: as_word(choices[0], *choices)}))
        self.command(
            pattern, lambda text: self.words.update({name: as_word(text, *choices)}), lambda _: self.words[name]
        )

    def output(self, pattern: str) -> None:
        self.command(pattern, lambda text: self.switch(as_flag(text)), lambda _: f"{self.is_on:d}")

    def meters(self, sign: int = 1) -> None:
        show = self.number_format.format
        self.command("MEASure[:SCALar]:VOLTage[:DC]", query=lambda _: show(self.terminals()[0]))
        self.command("MEASure[:SCALar]:CURRent[:DC]", query=lambda _: show(sign * self.terminals()[1]))
        self.command("MEASure[:SCALar]:POWer[:DC]", query=lambda _: show(sign * math.prod(self.terminals())))

    def _default(self, restore: Callable[[], None]) -> None:
        restore()
        self._defaults.append(restore)

    def reset(self) -> None:
        self.world.abuse(f"the {self.role} was reset")
        self.lose_power()

    def lose_power(self) -> None:
        self.is_on = False
        for restore in self._defaults:
            restore()

    def _next_error(self, _: str) -> str:
        code = self.errors.popleft() if self.errors else 0
        return f'{code},"{_MESSAGES[code]}"' if code else self.no_error

    def answer(self, request: bytes) -> bytes:
        replies, branch = [], ""
        try:
            for part in filter(None, map(str.strip, request.decode("ascii", "replace").split(";"))):
                header, _, argument = part.partition(" ")
                path = header if header[0] == ":" else ":" + header if header[0] == "*" else f"{branch}:{header}"
                branch = branch if header[0] == "*" else path.rpartition(":")[0]
                if (reply := self._obey(path, argument.strip())) is not None:
                    replies.append(reply)
                self.world.settle()
        except ScpiError as error:
            # The rest of the line is discarded, queries and all.
            self.errors.append(error.code)
        return ";".join(replies).encode() + self.reply_end if replies else b""

    def _obey(self, path: str, argument: str) -> str | None:
        for header, setter, query in self._commands:
            if header.fullmatch(path.removesuffix("?")):
                if path.endswith("?") and query:
                    return query(argument)
                if setter and not path.endswith("?"):
                    setter(argument)
                    return None
        raise ScpiError(UNDEFINED)
