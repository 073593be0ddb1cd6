name: characterise
description: >-
  Measure an unknown cell and fit its model. The new cell file is written beside the recording, as NAME.cell.yaml.
  The cell is left full.
parameters:
  depth:
    default: overnight
    choices: [overnight, thorough]
    description: Pulses on one discharge that ends slowly, or first a whole slow discharge and charge as well
  temperatures:
    default: []
    type: temperature
    description: Repeat the pulses at each of these, such as "10 °C, 0 °C". It needs a chamber
  spectra: {default: 0, type: integer, min: 0, max: 5, description: How many impedance spectra to take at the end}
  rest: {default: "${cell.rest_time / 3}", description: Before each set of pulses}
  slow: {default: "${min(C/20, min(cell.max_charge_current, cell.max_discharge_current))}", description: The slow current}
analyses: [fit, pulse]
layout: pulse
log: {period: 30 s, voltage: "${2 mV * cell.series}"}
steps:
  # Charges taper further than usual, since the capacity is counted from where they end.
  - set: {taper: "min(cell.taper_current, cell.capacity / 60 h)"}
  - include: charge
    with: {taper_current: $taper}
  - if: depth is thorough
    steps:
      - include: ocv
        with: {method: slow, rate: $slow}
      - include: charge
        with: {taper_current: $taper}
  - include: pulse
    with: {rest: $rest}
  - Discharge at $slow for ${cell.capacity / slow} or until $cell.discharge_voltage
  - Rest for $rest
  - for each: {temperature: $temperatures}
    counts cycles: false
    steps:
      - Set chamber to 25 °C and soak for $cell.rest_time
      - include: charge
        with: {taper_current: $taper}
      - Set chamber to $temperature and soak for $cell.rest_time
      - include: pulse
        with: {rest: $rest}
      - Set chamber to 25 °C and soak for $cell.rest_time
  - include: charge
    with: {taper_current: $taper}
  - Rest for $rest
  - if: spectra > 0
    steps:
      - include: eis
        with: {spectra: $spectra}
      - include: charge
