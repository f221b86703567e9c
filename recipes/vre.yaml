recipe: 1
description: Vibration rectification and harmonics of a known nonlinearity, for a sine or a recording.
parameters:
  channels: {default: null, help: "The sensor's channel, by name or position."}
  polynomial: {default: null, help: "The response a0 to an: reading = Σ a[k] acceleration^k, in m/s²."}
  calibration: {default: null, help: "Instead, the calibration.json of a burst test."}
  amplitude: {default: null, help: "The sine's peak in m/s². By default that of the recording or the test, else 1 g."}
  frequency_hz: {default: 10, help: The sine's frequency.}
  level: {default: 0, help: "The steady acceleration under the sine, in m/s²."}
  order: {default: null, help: "The order of the inverse. By default that of the polynomial."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The sensor's unit, if the files do not say."}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      rate: $rate
      unit: $unit
      optional: true
  - id: vre
    use: predict_vre
    with:
      polynomial: $polynomial
      calibration: $calibration
      amplitude: $amplitude
      frequency_hz: $frequency_hz
      level: $level
      order: $order
  - id: save
    use: save_calibration
  - id: report
    use: html_report
