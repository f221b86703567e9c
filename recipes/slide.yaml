recipe: 1
description: Scale factor, offset and delay of an accelerometer against the position of a slide.
parameters:
  channels: {default: null, help: "The sensor's channel, by name or position."}
  reference: {default: null, help: "The position's channel, by name or position."}
  method: {default: savitzky-golay, help: "How the position is differentiated: savitzky-golay or butterworth."}
  window: {default: 0.05, help: The whole length of the Savitzky-Golay window in seconds.}
  cutoff_hz: {default: 12, help: The cut-off of the Butterworth filter.}
  order: {default: 1, help: "The order of the response: 1 for a line, more for a nonlinearity."}
  max_acceleration: {default: null, help: "Use only accelerations within ± this, in m/s²."}
  span: {default: 10, help: The length of the running window in seconds.}
  invert_reference: {default: false, help: Whether the reference has the opposite sign to the sensor.}
  limits: {default: null, help: "A datasheet's limits to check, such as {sensitivity: 270 to 330 mV/g}."}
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
  - id: calibration
    use: slide_fit
    with:
      method: $method
      window: $window
      cutoff_hz: $cutoff_hz
      order: $order
      max_acceleration: $max_acceleration
      span: $span
      invert_reference: $invert_reference
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
