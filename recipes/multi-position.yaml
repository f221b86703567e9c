recipe: 1
description: Accelerometer and gyroscope calibration from one log of a sensor moved by hand between rests.
parameters:
  channels: {default: null, help: "The accelerometer's x, y and z channels, by name or position."}
  gyro_channels: {default: null, help: "The gyroscope's x, y and z channels, in the same file or another."}
  min_duration: {default: 1, help: "The shortest rest that counts, in seconds."}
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
    with: {channels: $channels, keep: $gyro_channels, rate: $rate}
  - id: sensors
    use: pair_sensors
    with: {gyro_channels: $gyro_channels, unit: $unit, gyro_unit: $gyro_unit}
  - id: poses
    use: free_poses
    with:
      rows: false
      min_duration: $min_duration
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: accelerometer
    use: ellipsoid
    with: {draws: $draws}
  - id: gyroscope
    use: gyro_from_turns
    from: {data: sensors, poses: poses, accelerometer: accelerometer}
    with: {gyro_sensitivity: $gyro_sensitivity}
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
