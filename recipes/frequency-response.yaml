recipe: 1
description: A sensor's magnitude and phase against a reference, from stepped sines, a sweep, random motion or a table.
parameters:
  channels: {default: null, help: "The sensor's channel, by name or position."}
  reference: {default: null, help: "The reference's channel: an acceleration, a velocity or a position."}
  excitation: {default: null, help: "stepped, sweep or random. By default the signals tell."}
  reference_frequency: {default: null, help: "In Hz, for the sensitivity. By default 160, 100 or 80, or else a measured one."}
  reference_sensitivity: {default: null, help: "What the reference reads per unit of motion: a ratio, or such as 10.2 mV/g."}
  reference_table: {default: null, help: "The same by frequency: a file with frequency, magnitude, and perhaps phase, magnitude_u and phase_u."}
  reference_u_percent: {default: null, help: "The standard uncertainty of the reference's calibration, in %."}
  reference_phase_u_deg: {default: null, help: "That of its phase, in degrees."}
  invert_reference: {default: false, help: Whether the reference's sign is opposite to the sensor's.}
  resolution_hz: {default: null, help: "The spacing of the points, under random excitation."}
  delay: {default: null, help: "The sensor's delay in seconds, if it is known. By default it is fitted."}
  limits: {default: null, help: "A datasheet's limits to check, such as {sensitivity: 100 ± 5 % mV/g}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The sensor's unit, if the files do not say."}
  reference_unit: {default: null, help: "The reference's unit, if the files do not say."}
  seed: {default: 0, help: The seed of all random numbers.}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      reference: $reference
      rate: $rate
      unit: $unit
      reference_unit: $reference_unit
  - id: response
    use: frequency_response
    with:
      excitation: $excitation
      reference_frequency: $reference_frequency
      reference_sensitivity: $reference_sensitivity
      reference_table: $reference_table
      reference_u_percent: $reference_u_percent
      reference_phase_u_deg: $reference_phase_u_deg
      invert_reference: $invert_reference
      resolution_hz: $resolution_hz
      delay: $delay
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
