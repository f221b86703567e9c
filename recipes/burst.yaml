recipe: 1
description: The polynomial that removes vibration rectification, from bursts against a reference.
parameters:
  channels: {default: null, help: "The sensor's channel, by name or position."}
  reference: {default: null, help: "The reference's channel: an acceleration, a velocity or a position."}
  order: {default: null, help: "The polynomial's order. By default chosen from the residual harmonics."}
  drift_order: {default: 3, help: The order of the bias's drift in time.}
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
  - id: compensation
    use: burst_fit
    with:
      order: $order
      drift_order: $drift_order
      invert_reference: $invert_reference
  - id: save
    use: save_calibration
  - id: report
    use: html_report
