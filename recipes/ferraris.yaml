recipe: 1
description: Accelerometer and gyroscope calibration, with g-sensitivity, from six faces and three known turns.
parameters:
  channels: {default: null, help: "The accelerometer's x, y and z channels, by name or position."}
  gyro_channels: {default: null, help: "The gyroscope's x, y and z channels, in the same file or another."}
  label: {default: null, help: "The channel that marks the sections: x_p (x up), x_a (x down), x_rot and so on."}
  poses: {default: null, help: "What other labels or file names mean, such as {top: +z, spin1: x_rot}."}
  angle_deg: {default: 360, help: "The angle of every turn, or one for each axis. Anticlockwise is positive, seen from the axis's tip."}
  angle_tolerance_deg: {default: null, help: 95 % of turns end within this of their angle.}
  tilt_deg: {default: null, help: "The rig's tolerance: 95 % of faces are within this angle of level."}
  limits: {default: null, help: "The accelerometer's datasheet limits to check, such as {misalignment: ± 1 deg}."}
  gyro_limits: {default: null, help: "The gyroscope's datasheet limits to check."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The accelerometer's unit, if the files do not say."}
  gyro_unit: {default: null, help: "The gyroscope's unit, if the files do not say."}
  gyro_sensitivity: {default: null, help: "The datasheet's raw units per deg/s, used only to check the sample rate."}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else 9.80665."}
  latitude_deg: {default: null, help: "The lab's latitude, to compute gravity."}
  height: {default: 0, help: "The lab's height in metres, to compute gravity."}
  draws: {default: 100000, help: Monte Carlo draws.}
  seed: {default: 0, help: The seed of all random numbers.}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      gyro_channels: $gyro_channels
      keep: [$label]
      rate: $rate
      unit: $unit
      gyro_unit: $gyro_unit
  - id: sensors
    use: pair_sensors
  - id: poses
    use: ferraris_sections
    with:
      label: $label
      poses: $poses
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: accelerometer
    use: ferraris_accelerometer
    with: {tilt_deg: $tilt_deg, draws: $draws}
  - id: gyroscope
    use: ferraris_gyro
    from: {data: sensors, poses: poses, accelerometer: accelerometer}
    with:
      angle_deg: $angle_deg
      angle_tolerance_deg: $angle_tolerance_deg
      tilt_deg: $tilt_deg
      gyro_sensitivity: $gyro_sensitivity
  - id: save
    use: save_calibration
    from: accelerometer
    with: {name: accelerometer.json}
  - id: save_gyroscope
    use: save_calibration
    from: gyroscope
    with: {name: gyroscope.json}
  - id: limits
    use: check_limits
    from: accelerometer
    with: {limits: $limits}
  - id: gyro_limits
    use: check_limits
    from: gyroscope
    with: {limits: $gyro_limits}
  - id: report
    use: html_report
