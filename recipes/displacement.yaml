recipe: 1
description: Displacement from acceleration alone, by a smoother with rests or by high-pass filters.
parameters:
  channels: {default: null, help: "One to three accelerometer channels, by name or position."}
  rate: {default: null, help: "The accelerometer's sample rate in Hz, if the file does not say."}
  unit: {default: null, help: "The accelerometer's unit, if the file does not say."}
  method: {default: auto, help: "smoother, chebyshev, or auto for the smoother if the record has rests."}
  cutoff_hz: {default: 0.3, help: The high-pass filters' edge. Slower motion is lost.}
  rests: {default: null, help: "Each rest as [start, stop] in seconds. By default they are found."}
  calibration: {default: null, help: The accelerometer's saved calibration.}
  warm_up: {default: null, help: A saved warm-up model.}
  noise: {default: null, help: A saved noise model.}
  seed: {default: 0, help: The seed of all random numbers.}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      rate: $rate
      unit: $unit
  - id: displacement
    use: displacement
    with:
      method: $method
      cutoff_hz: $cutoff_hz
      rests: $rests
      calibration: $calibration
      warm_up: $warm_up
      noise: $noise
  - id: path
    use: write_path
  - id: report
    use: html_report
