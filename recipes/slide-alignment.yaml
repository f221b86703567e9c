recipe: 1
description: The yaw or pitch that aligns an accelerometer with a slide, from runs at several settings.
parameters:
  channels: {default: null, help: "The sensor's channel, by name or position."}
  reference: {default: null, help: "The position's channel, by name or position."}
  angle:
    default: null
    help: >-
      A column, a list with one angle per file, or part of the file names with {} for the number.
      By default a column named so, or else the number in the file names.
  angle_unit: {default: null, help: "The angles' unit. By default the column's own, or else degrees."}
  method: {default: savitzky-golay, help: "How the position is differentiated: savitzky-golay or butterworth."}
  window: {default: 0.05, help: The whole length of the Savitzky-Golay window in seconds.}
  cutoff_hz: {default: 12, help: The cut-off of the Butterworth filter.}
  max_acceleration: {default: null, help: "Use only accelerations within ± this, in m/s²."}
  invert_reference: {default: false, help: Whether the reference has the opposite sign to the sensor.}
  axis: {default: null, help: "Which angle was set: yaw or pitch. By default inferred from the offsets."}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else 9.80665."}
  latitude_deg: {default: null, help: "The lab's latitude, to compute gravity."}
  height: {default: 0, help: "The lab's height in metres, to compute gravity."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The sensor's unit, if the files do not say."}
  reference_unit: {default: null, help: "The reference's unit, if the files do not say."}
steps:
  - id: raw
    use: read
    with:
      reference: $reference
      rate: $rate
      reference_unit: $reference_unit
  - id: runs
    use: slide_runs
    with:
      channels: $channels
      unit: $unit
      angle: $angle
      angle_unit: $angle_unit
      method: $method
      window: $window
      cutoff_hz: $cutoff_hz
      max_acceleration: $max_acceleration
      invert_reference: $invert_reference
  - id: alignment
    use: slide_alignment
    with:
      axis: $axis
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: report
    use: html_report
