recipe: 1
description: The error that follows a sensor's own heat, from loads that are switched on and off.
parameters:
  channels: {default: null, help: "The sensor's channel, by name or position."}
  reference: {default: null, help: "An acceleration, velocity or position. Without one, only the rests count."}
  calibration: {default: null, help: "A calibration.json to apply first, for raw readings."}
  invert_reference: {default: false, help: Whether the reference has the opposite sign to the sensor.}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The sensor's unit, if the files do not say."}
  reference_unit: {default: null, help: "The reference's unit, if the files do not say."}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      reference: $reference
      rate: $rate
      unit: $unit
      reference_unit: $reference_unit
  - id: heating
    use: self_heating
    with:
      calibration: $calibration
      invert_reference: $invert_reference
  - id: save
    use: save_calibration
  - id: report
    use: html_report
