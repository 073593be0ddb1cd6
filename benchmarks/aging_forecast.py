"""How the end-of-life forecast from the first half of a cell's life compares with what happened.

Measured cells are read from `../shared/data/aging`, where that exists. Made-up ones show how often the interval holds.
"""

from pathlib import Path

import numpy as np

import labstation

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "aging"
SHAPES = {
    "square root": lambda x: x**0.5,
    "straight": lambda x: x,
    "root, then straight": lambda x: 0.4 * x**0.5 + 0.6 * x,
    "quickening": lambda x: 0.6 * x + 0.4 * x**2,
    "knee at 60 to 90 % of life": None,
}


def measured_cells():
    for file in sorted(DATA.glob("*.csv")):
        for fade in ("20 %", "30 %"):
            whole = labstation.analyze("aging", file, fade=fade)
            if not whole["end_of_life_reached"]:
                continue
            actual = whole["end_of_life_cycle"]
            half = labstation.analyze("aging", file, fade=fade, until_cycle=round(actual / 2))
            expected, earliest, latest = (half[f"end_of_life_{part}cycle"] for part in ("", "earliest_", "latest_"))
            print(
                f"{file.stem:24} {fade}: ended at {actual:4.0f}; from cycle {actual / 2:3.0f}, forecast {expected:4.0f}"
                f" ({earliest:.0f} to {latest:.0f}), {'inside' if earliest <= actual <= latest else 'OUTSIDE'}"
            )


def made_up_cells(draws=60):
    random = np.random.default_rng(1)
    for name, shape in SHAPES.items():
        inside, errors = 0, []
        for _ in range(draws):
            lived = np.linspace(0, 0.5, random.choice([8, 40, 300]))
            # Past the knee the fade is three times as fast.
            fade = shape(lived) if shape else lived / (1 + 2 * (1 - random.uniform(0.6, 0.9)))
            shares = 1 - 0.2 * fade + random.normal(0, random.choice([0.001, 0.004]), len(lived))
            forecast = fade.forecast(lived, shares, 0.8)
            inside += bool(forecast and forecast.earliest <= 1 <= forecast.latest)
            errors.append(forecast.end - 1 if forecast else np.nan)
        print(f"{name:28} inside {inside / draws:4.0%}, median error {np.nanmedian(errors):+.0%}")


if __name__ == "__main__":
    measured_cells()
    made_up_cells()
