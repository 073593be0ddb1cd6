"""Speak the commands of an output's model file: SCPI, or a language that acknowledges each setting."""

import re
import time
from collections.abc import Iterable, Mapping

from labstation.core.errors import quoted
from labstation.hardware.config.models import BLANK, Command, OutputModel
from labstation.hardware.roles import BenchTrip
from labstation.hardware.transport.endpoint import Endpoint
from labstation.hardware.transport.link import ENDINGS, Link, decode, number
from labstation.hardware.transport.ports import LinkError, VisaPort

Values = Mapping[str, float | str]
_LONGEST_ERROR_QUEUE = 40
_MOST_UNASKED_LINES = 5
_READ_BACK_SHARE = 0.002


class Refused(BenchTrip):
    """The instrument did not take a setting."""


def _filled(template: str, values: Values) -> str:
    def text(value: float | str) -> str:
        # No exponents, and within the 12 characters that a Genesys takes.
        return value if isinstance(value, str) else f"{value + 0.0:.9f}"[:12].rstrip("0").rstrip(".")

    return BLANK.sub(lambda blank: text(values[blank[1]]), template)


def _checksum(text: str) -> str:
    return f"{sum(text.encode()) % 256:02X}"


class Dialogue:
    """Call its methods inside `line.transact`."""

    def __init__(self, endpoint: Endpoint, model: OutputModel) -> None:
        self._endpoint, self._model = endpoint, model
        link = model.link
        serial_end = link.serial_command_end if endpoint.address.kind == "serial" else None
        self._command_end, self._reply_end = ENDINGS[serial_end or link.command_end], ENDINGS[link.reply_end]
        self.link = Link(endpoint, endpoint.port(VisaPort), self._greet)
        self.identity = ""
        self.resolution: dict[str, float] = {}
        """By how much the instrument may round each value that it is given."""
        self._has_old_errors = True
        self._passed_over: set[str] = set()

    def _greet(self) -> None:
        identity = self._model.identity
        if identity.select:
            self._write(_filled(identity.select, {"unit": self._endpoint.unit or 0}))
            self.link.read_until_match(re.escape(self._model.acknowledge or ""), self._reply_end)
        self._write(identity.ask)
        answer = self.link.read_until_match(identity.match, self._reply_end)
        fields = [field.strip() for field in self._unwrapped(answer).split(",")]
        if identity.serial:
            fields.append(self.ask(identity.serial))
        if self.identity and fields[:3] != self.identity.split(",")[:3]:
            raise LinkError(f"another instrument answers there now, {quoted(answer)}")
        self.identity = ",".join(fields)
        self._has_old_errors = True

    def _write(self, text: str) -> None:
        text = f"{text}${_checksum(text)}" if self._model.checksum else text
        self.link.write(text.encode() + self._command_end)

    def _unwrapped(self, reply: str) -> str:
        if not self._model.checksum:
            return reply
        text, _, checksum = reply.rpartition("$")
        if checksum.upper() != _checksum(text):
            raise LinkError(f"a wrong checksum in {quoted(reply)}")
        return text

    def ask(self, query: str) -> str:
        self._write(query)
        for _ in range(_MOST_UNASKED_LINES):
            reply = decode(self.link.read(self._reply_end))
            if not (self._model.ignore and re.search(self._model.ignore, reply)):
                break
        return self._unwrapped(reply)

    def is_on(self) -> bool:
        reply = self.ask(self._model.is_on).upper()
        if reply not in ("0", "1", "+0", "+1", "OFF", "ON"):
            raise LinkError(f"{quoted(reply)} is neither on nor off")
        return reply in ("1", "+1", "ON")

    def send(self, text: str) -> str:
        """Send a setting. Returns why it was refused, where the instrument says so at once."""
        if self._model.acknowledge is None:
            self._write(text)
            return ""
        reply = self.ask(text)
        if reply == self._model.acknowledge:
            return ""
        if reply.lower() not in self._model.refusals:
            raise LinkError(f"{quoted(reply)} does not acknowledge {quoted(text)}")
        return f"{reply}, {self._model.refusals[reply.lower()]}"

    def drain_errors(self) -> str:
        """The query has a line of its own, since a bad command discards the rest of its line."""
        errors: list[str] = []
        while self._model.errors and len(errors) < _LONGEST_ERROR_QUEUE:
            reply = self.ask(self._model.errors)
            # Only the code counts: the text after it varies.
            if not (code := re.match(r"([-+]?\d+)\s*(,|$)", reply)):
                raise LinkError(f"{quoted(reply)} is not an entry of the error queue")
            if not int(code[1]):
                break
            errors.append(reply)
        return "; ".join(dict.fromkeys(errors))

    def run(self, commands: Iterable[Command], values: Values) -> None:
        """Send each, see that it was taken, and read it back."""
        for command in commands:
            if problem := self._problem_with(command, values):
                if not command.optional:
                    raise Refused(f"{self._endpoint.label} {problem}", command.remedy)
                if problem not in self._passed_over:
                    self._passed_over.add(problem)
                    self._endpoint.note("instrument", f"{self._endpoint.label} {problem}; carrying on without")
            time.sleep(command.wait)

    def _problem_with(self, command: Command, values: Values) -> str:
        if command.send:
            if self._has_old_errors and (old := self.drain_errors()):
                self._endpoint.note("instrument", f"{self._endpoint.label} held earlier errors: {old}")
            self._has_old_errors = False
            text = _filled(command.send, values)
            if refusal := self.send(text) or self.drain_errors():
                return f"refused {quoted(text)}: {refusal}"
        if command.ask and command.expect:
            reply, expected = self.ask(command.ask), _filled(command.expect, values)
            blank = BLANK.fullmatch(command.expect)
            if blank and not isinstance(wanted := values[blank[1]], str):
                slack = _READ_BACK_SHARE * abs(wanted) + self.resolution.get(blank[1], 0.0)
                agrees = abs(number(reply) - wanted) <= slack
            else:
                agrees = _plain(reply) in map(_plain, expected.split("|"))
            if not agrees:
                return f"answers {quoted(reply)} to {quoted(command.ask)}, not {quoted(expected)}"
        return ""


def _plain(word: str) -> str:
    word = word.strip("\"' +").upper()
    return {"ON": "1", "OFF": "0"}.get(word, word)
