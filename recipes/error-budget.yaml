recipe: 1
description: How far each sensor error lets a simulated hand motion drift, and what fixes gain. It needs no data.
parameters:
  calibration: {default: null, help: The accelerometer's saved calibration.}
  warm_up: {default: null, help: A saved warm-up model.}
  noise: {default: null, help: A saved noise model.}
  gyro_calibration: {default: null, help: The gyroscope's saved calibration.}
  white_noise: {default: 4.4e-4, help: The accelerometer's two-sided noise density (velocity random walk) in m/s²/√Hz.}
  offset: {default: 0.008, help: Its offset in m/s².}
  scale: {default: 8.0e-4, help: Its scale factor's relative error.}
  misalignment_deg: {default: 0.05, help: The tilt of each axis towards the next.}
  k2: {default: -8.0e-5, help: "Its second-order term, per m/s²."}
  k3: {default: 4.0e-6, help: "Its third-order term, per (m/s²)²."}
  cross_coupling: {default: 3.0e-5, help: "Its response to products of inputs, per m/s²."}
  gyro_white_noise: {default: 1.0e-5, help: The gyroscope's two-sided noise density (angle random walk) in rad/s/√Hz.}
  gyro_offset: {default: 1.0e-4, help: Its offset in rad/s.}
  gyro_scale: {default: 1.0e-3, help: Its scale factor's relative error.}
  residual: {default: 0, help: "Without a calibration, the fraction of each error that compensation leaves."}
  accuracy: {default: 0.01, help: A position error in metres. The result says how long the error stays below it.}
  duration: {default: 20, help: "Of each motion, in seconds."}
  rate: {default: 2000, help: The sample rate in Hz.}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else 9.80665."}
  latitude_deg: {default: null, help: The latitude. Without it the Earth is flat and does not rotate.}
  height: {default: 0, help: "The height in metres, to compute gravity."}
  draws: {default: 40, help: How many motions to simulate.}
  fix_rate_hz: {default: 10, help: "The rate of position fixes, where it is not swept."}
  fix_u: {default: 0.01, help: "A fix's standard uncertainty in metres, where it is not swept."}
  seed: {default: 0, help: The seed of all random numbers.}
steps:
  - id: budget
    use: error_budget
    with:
      calibration: $calibration
      warm_up: $warm_up
      noise: $noise
      gyro_calibration: $gyro_calibration
      white_noise: $white_noise
      offset: $offset
      scale: $scale
      misalignment_deg: $misalignment_deg
      k2: $k2
      k3: $k3
      cross_coupling: $cross_coupling
      gyro_white_noise: $gyro_white_noise
      gyro_offset: $gyro_offset
      gyro_scale: $gyro_scale
      residual: $residual
      accuracy: $accuracy
      duration: $duration
      rate: $rate
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
      draws: $draws
  - id: fusion
    use: fusion_sweeps
    with:
      fix_rate_hz: $fix_rate_hz
      fix_u: $fix_u
  - id: report
    use: html_report
