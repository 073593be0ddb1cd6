"""Water loss on the simulator: the gas balance against the truth, and the rate models on other runs."""

import tempfile
from pathlib import Path

import labstation

FITS = {"25 and 40 °C, 14.3 V": {"temperature": ["25 °C", "40 °C"]}, "40 °C, 14.3 V": {}}
OTHERS = [("33 °C", "14.6 V"), ("50 °C", "13.9 V"), ("20 °C", "14.5 V")]


def run(folder, name, parameters):
    recording = labstation.run("water-loss", "sim", "agm-70ah", parameters=parameters, out=folder / f"{name}.h5")
    samples, result = recording.samples, recording.results["water-loss"]
    true_g, live_g = samples.true_water_loss_g.iloc[-1], recording.estimates["water-loss"].water_loss_g.iloc[-1]
    print(
        f"{name}: {1e3 * true_g:.1f} mg, {result['venting_count']} ventings, a swing of"
        f" {samples.temperature_c.max() - samples.temperature_c.min():.0f} K;"
        f" analysis {result['water_loss_g'] / true_g - 1:+.2%}, live {live_g / true_g - 1:+.2%}"
    )
    return recording, true_g


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fits = {title: run(folder, title, parameters)[0] for title, parameters in FITS.items()}
        for temperature, voltage in OTHERS:
            other, true_g = run(folder, f"{temperature}, {voltage}", {"temperature": temperature, "voltage": voltage})
            for title, fit in fits.items():
                result = labstation.analyze("water-loss", other, rates_from=fit)
                errors = (f"{model} {result[f'{model}.predicted_g'] / true_g - 1:+.0%}" for model in ("tafel", "cao"))
                print(f"    fitted at {title}:", *errors)
