recipe: 1
description: Attitude, velocity and position from a gyroscope and an accelerometer.
parameters:
  channels: {default: null, help: "The accelerometer's x, y and z channels, by name or position."}
  gyro_channels: {default: null, help: "The gyroscope's x, y and z channels, by name or position."}
  zero_velocity: {default: false, help: "Apply zero-velocity updates (ZUPT) in every rest, such as a foot's stances."}
  calibration: {default: null, help: The accelerometer's saved calibration.}
  gyro_calibration: {default: null, help: The gyroscope's saved calibration.}
  warm_up: {default: null, help: A saved warm-up model.}
  noise: {default: null, help: "A saved noise model. By default the noise is that of the initial rest."}
  rate: {default: null, help: "The sample rate in Hz, if the file does not say."}
  unit: {default: null, help: "The accelerometer's unit, if the file does not say; m/s for increments."}
  gyro_unit: {default: null, help: "The gyroscope's unit, if the file does not say; rad or deg for increments."}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else what the rest shows."}
  latitude_deg: {default: null, help: "The latitude. Without it the Earth is flat and does not rotate."}
  height: {default: 0, help: "The height in metres, to compute gravity."}
  heading_deg: {default: null, help: "The bearing of the sensor's x axis at the start, clockwise from north."}
  attitude_deg: {default: null, help: "Roll, pitch and yaw at the start, in place of levelling."}
  velocity: {default: null, help: "The velocity at the start in m/s, for a record with no initial rest."}
  rest: {default: null, help: "The initial rest's length in seconds. By default it is found."}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      gyro_channels: $gyro_channels
      rate: $rate
      unit: $unit
      gyro_unit: $gyro_unit
  - id: trajectory
    use: strapdown
    with:
      zero_velocity: $zero_velocity
      calibration: $calibration
      gyro_calibration: $gyro_calibration
      warm_up: $warm_up
      noise: $noise
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
      heading_deg: $heading_deg
      attitude_deg: $attitude_deg
      velocity: $velocity
      rest: $rest
  - id: path
    use: write_path
  - id: report
    use: html_report
