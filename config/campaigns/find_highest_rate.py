"""Find, by bisection, the highest rate at which a cell delivers 80 % of its capacity without passing 45 °C.

Each test is built from the result of the last. Usage: python find_highest_rate.py [STATION CELL]
"""

import sys

import labstation

HOTTEST_C, LEAST_SHARE, TESTS = 45.0, 0.8, 3


def discharge(station: str, cell: str, rate: float) -> float:
    """The Ah that a full cell delivers before it is empty or too hot."""
    protocol = {
        "name": f"discharge-{rate:g}C",
        "period": "5 s",
        "steps": [
            "Charge at C/2 to $cell.charge_voltage until C/20",
            "Rest for 20 min",
            f"Discharge at {rate:g}C until $cell.discharge_voltage or temperature > {HOTTEST_C} °C",
            "Rest for 20 min",
        ],
    }
    # Leaving the block, also through an error or Ctrl-C, stops the test.
    with labstation.start(protocol, station, cell) as live:
        hottest_c = max(rows.temperature_c.max() for rows in live.follow())
        run = live.wait()
    if run.status != "completed":
        sys.exit(f"{run.path}: {run.status}: {run.attributes['reason']}")
    delivered_ah = -run.steps.ah[2]
    print(f"{rate:g}C: {delivered_ah:.3f} Ah, up to {hottest_c:.1f} °C")
    return delivered_ah


def main(station: str = "sim", cell: str = "nmc-18650") -> None:
    passes, fails = 0.5, 6.0
    capacity_ah = discharge(station, cell, passes)
    for _ in range(TESTS):
        rate = round((passes + fails) / 2, 2)
        if discharge(station, cell, rate) >= LEAST_SHARE * capacity_ah:
            passes = rate
        else:
            fails = rate
    print(f"The highest rate lies between {passes:g}C and {fails:g}C.")


if __name__ == "__main__":
    main(*sys.argv[1:])
