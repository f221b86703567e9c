recipe: 1
description: Offset and scale against temperature, from four-point tumbles or a series of calibrations.
parameters:
  channels: {default: null, help: "The sensor's channel, by name or position."}
  temperature:
    default: null
    help: >-
      A column, a list in °C, or part of the file names with {} for the number. By default a column
      of that name, or else the number in the file names.
  order: {default: 1, help: "The polynomials' degree, 1 to 3."}
  reference_temperature: {default: 25, help: The temperature in °C at which O and K are given.}
  angle:
    default: null
    help: >-
      A column, a list with one angle per position, or part of the file names with {} for the number.
      By default a column of that name, or else the number in the file names. At 0 the input axis points down.
  angle_unit: {default: null, help: "The angles' unit. By default the column's own, or else degrees."}
  angle_offset_deg: {default: 0, help: "What to add to the stated angles, so that the input axis points down at 0."}
  angle_tolerance_deg: {default: null, help: "The stage's tolerance: 95 % of positions are within this of their angle."}
  temperature_unit: {default: null, help: "The temperature's unit, if the files do not say."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The channels' unit, if the files do not say."}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else 9.80665."}
  latitude_deg: {default: null, help: "The lab's latitude, to compute gravity."}
  height: {default: 0, help: "The lab's height in metres, to compute gravity."}
steps:
  - id: raw
    use: read_tumbles
    with: {rate: $rate}
  - id: calibration
    use: temperature_model
    with:
      temperature: $temperature
      temperature_unit: $temperature_unit
      order: $order
      reference_temperature: $reference_temperature
      channels: $channels
      unit: $unit
      angle: $angle
      angle_unit: $angle_unit
      angle_offset_deg: $angle_offset_deg
      angle_tolerance_deg: $angle_tolerance_deg
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: save
    use: save_calibration
  - id: report
    use: html_report
