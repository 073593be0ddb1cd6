"""Write the drive profiles in `data/profiles`, from random trips of a simple car."""

from __future__ import annotations

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).resolve().parent.parent / "data" / "profiles"
# The range of cruising speeds in m/s, and of the seconds spent cruising and standing.
TRIPS = {"urban": ((7, 16), (15, 70), (8, 35)), "highway": ((22, 33), (120, 260), (3, 8))}
SECONDS = 1200
MASS_KG, ROLLING_N, DRAG_N_S2_M2, EFFICIENCY, AUXILIARY_W, MOST_W = 1600, 160, 0.4, 0.88, 500, 45e3
MOST_REGENERATION = 0.4


def speeds(name: str) -> list[float]:
    generator, (cruising, cruise_s, stand_s) = np.random.default_rng(list(name.encode())), TRIPS[name]
    speed = [0.0]
    while len(speed) < SECONDS:
        speed += [0.0] * int(generator.uniform(*stand_s))
        wanted, push, acceleration = generator.uniform(*cruising), generator.uniform(0.8, 1.8), 0.0
        for _ in range(int(generator.uniform(*cruise_s))):
            most = min(push, MOST_W / MASS_KG / max(speed[-1], 1.0))
            acceleration = 0.6 * acceleration + 0.4 * min(0.25 * (wanted - speed[-1]), most) + generator.normal(0, 0.1)
            speed.append(max(speed[-1] + acceleration, 0.0))
        braking = generator.uniform(0.7, 1.5)
        while speed[-1] > 0:
            speed.append(max(speed[-1] - braking, 0.0))
    return [*speed, 0.0]


def profile(name: str) -> str:
    speed = np.array(speeds(name))
    wheels_w = speed * (MASS_KG * np.gradient(speed) + ROLLING_N + DRAG_N_S2_M2 * speed**2)
    battery_w = np.where(wheels_w > 0, wheels_w / EFFICIENCY, wheels_w * EFFICIENCY) + AUXILIARY_W
    rates = np.minimum(-battery_w / battery_w.max(), MOST_REGENERATION)
    rows = "".join(f"{second},{rate:.3f}\n" for second, rate in enumerate(rates))
    return f"# Made by scripts/make_profiles.py; not a standard cycle. Positive charges.\ntime_s,c_rate\n{rows}"


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name in TRIPS:
        (FOLDER / f"{name}.csv").write_text(profile(name), encoding="utf-8", newline="\n")
