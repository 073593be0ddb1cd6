"""Colours, style sheet and icons, from `gui/`."""

from functools import cache
from string import Template
from typing import Annotated

from pydantic import Field
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QIcon, QPainter, QPalette, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication, QWidget

from labstation.core.errors import Location
from labstation.core.library import Sources, shipped_root
from labstation.core.schema import Section, validate
from labstation.core.yaml_files import parse_yaml

Colour = Annotated[str, Field(pattern="^#[0-9A-Fa-f]{6}$")]
ICONS = shipped_root() / "gui" / "icons"
FONTS = ("Segoe UI", "Helvetica Neue", "Inter", "Noto Sans", "Liberation Sans")
_DISABLED = "#7C8796"


class Theme(Section):
    page: Colour
    card: Colour
    rail: Colour
    line: Colour
    text: Colour
    muted: Colour
    accent: Colour
    on_accent: Colour
    good: Colour
    warning: Colour
    danger: Colour
    simulated: Colour
    curves: Annotated[tuple[Colour, ...], Field(min_length=1)]

    def curve(self, index: int) -> str:
        return self.curves[index % len(self.curves)]

    def tint(self, colour: str, share: float = 0.14) -> str:
        """The colour, thinned with that of a card."""
        return blend(self.card, colour, share)


def blend(start: str, end: str, share: float) -> str:
    pairs = zip(bytes.fromhex(start[1:]), bytes.fromhex(end[1:]), strict=True)
    return "#" + bytes(round(a + (b - a) * share) for a, b in pairs).hex()


def load_theme(name: str) -> Theme:
    source = Sources().read("theme", name)
    return validate(Theme, parse_yaml(source), Location(source.file))


_current: Theme | None = None


def current() -> Theme:
    global _current
    _current = _current or load_theme("light")
    return _current


def apply(name: str, window: QWidget) -> None:
    """Dress the window. Each widget in it that paints by itself has a method `restyle`."""
    global _current
    _current = theme = load_theme(name)
    colours = theme.model_dump(exclude={"curves"})
    colours |= {f"{key}_tint": theme.tint(value) for key, value in colours.items()}
    colours |= {
        "faint": theme.tint(theme.muted, 0.6),
        "icons": ICONS.as_posix(),
        "fonts": '"' + '", "'.join(FONTS) + '"',
    }
    role, palette = QPalette.ColorRole, QPalette(QColor(theme.card), QColor(theme.page))
    for part, key in (
        (role.Base, "card"),
        (role.Text, "text"),
        (role.WindowText, "text"),
        (role.PlaceholderText, "faint"),
        (role.Highlight, "accent"),
        (role.HighlightedText, "on_accent"),
    ):
        palette.setColor(part, QColor(colours[key]))
    QApplication.setPalette(palette)
    window.setStyleSheet(Template((ICONS.parent / "style.qss").read_text(encoding="utf-8")).substitute(colours))
    for widget in window.findChildren(QWidget):
        if restyle := getattr(widget, "restyle", None):
            restyle()


@cache
def icon(name: str, colour: str) -> QIcon:
    drawing = (ICONS / f"{name}.svg").read_text(encoding="utf-8").replace("currentColor", colour)
    result = QIcon()
    for size in (16, 32, 48):
        picture = QPixmap(size, size)
        picture.fill(Qt.GlobalColor.transparent)
        with QPainter(picture) as painter:
            QSvgRenderer(drawing.encode()).render(painter)
        result.addPixmap(picture)
    if colour != _DISABLED:
        result.addPixmap(icon(name, _DISABLED).pixmap(32), QIcon.Mode.Disabled)
    return result
