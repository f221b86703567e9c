recipe: 1
description: The IEEE 1293 model of one accelerometer axis, or of three coupled ones, from a tumble.
parameters:
  channels: {default: null, help: "The sensor's channel, or the x, y and z channels, by name or position."}
  angle:
    default: null
    help: >-
      A column, a list with one angle per position, or part of the file names with {} for the number.
      By default a column of that name, or else the number in the file names. At 0 the input axis points down.
  angle_unit: {default: null, help: "The angles' unit. By default the column's own, or else degrees."}
  angle_offset_deg: {default: 0, help: "What to add to the stated angles, so that the input axis points down at 0."}
  angle_tolerance_deg: {default: null, help: "The stage's tolerance: 95 % of positions are within this of their angle."}
  about: {default: null, help: "The rotation axis, output or pendulous, or a column or list that tells the tumbles apart."}
  terms:
    default: [O, K, misalignment]
    help: >-
      The terms to fit, among O, K, offset_asymmetry, scale_asymmetry, K2, K3, odd_quadratic,
      misalignment, cross_coupling, Kpp and Koo.
  weighted: {default: true, help: Weight positions by angle error and output noise together.}
  temperature: {default: null, help: "The temperature's column, whose mean is saved with the calibration."}
  temperature_unit: {default: null, help: "The temperature's unit, if the files do not say."}
  limits: {default: null, help: "A datasheet's limits to check, such as {sensitivity: 270 to 330 mV/g}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The channels' unit, if the files do not say."}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else 9.80665."}
  latitude_deg: {default: null, help: "The lab's latitude, to compute gravity."}
  height: {default: 0, help: "The lab's height in metres, to compute gravity."}
steps:
  - id: raw
    use: read
    with: {rate: $rate}
  - id: poses
    use: tumble_poses
    with:
      channels: $channels
      unit: $unit
      angle: $angle
      angle_unit: $angle_unit
      angle_offset_deg: $angle_offset_deg
      about: $about
      temperature: $temperature
      temperature_unit: $temperature_unit
  - id: calibration
    use: tumble
    with:
      terms: $terms
      angle_tolerance_deg: $angle_tolerance_deg
      weighted: $weighted
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
