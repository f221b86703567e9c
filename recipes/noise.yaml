recipe: 1
description: Allan deviation, spectrum and the five noise terms of a sensor at rest.
parameters:
  channels: {default: null, help: "The channels, by name or position. By default every sensor channel."}
  gyro_channels: {default: null, help: "The gyroscope's channels, if they need a unit of their own."}
  taus: {default: octave, help: "The averaging times: octave, a count, or a list of seconds."}
  kind:
    default: overlapping
    help: "The deviation: overlapping, plain, modified, hadamard or overlapping-hadamard."
  integrated: {default: false, help: "The channels hold an integral: angle, velocity or phase."}
  confidence: {default: 0.683, help: The level of the Allan table's columns low and high.}
  bandwidth_hz: {default: null, help: "Fit below this frequency only. By default found from the spectrum."}
  limits:
    default: null
    help: >-
      A datasheet's limits to check, such as {noise_density: max 150 µg/√Hz}. Each holds for the
      channels that its unit fits. The density is two-sided: divide a one-sided limit by 1.414.
  gyro_limits: {default: null, help: "A gyroscope's limits beside those, such as {bias_instability: max 10 °/h}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The channels' unit, if the files do not say."}
  gyro_unit: {default: null, help: "The gyroscope channels' unit, if the files do not say."}
  rostopic: {default: /imu0, help: "The topic to name in Kalibr's imu.yaml. For a ROS bag, /imu0 stands for its own."}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      gyro_channels: $gyro_channels
      rate: $rate
      unit: $unit
      gyro_unit: $gyro_unit
  - id: noise
    use: noise_model
    with:
      taus: $taus
      kind: $kind
      integrated: $integrated
      confidence: $confidence
      bandwidth_hz: $bandwidth_hz
  - id: kalibr
    use: write_kalibr
    from: {noise: noise, data: raw}
    with: {rostopic: $rostopic}
  - id: save
    use: save_calibration
    with: {name: noise.json}
  - id: limits
    use: check_limits
    from: noise
    with: {limits: $limits}
  - id: gyro_limits
    use: check_limits
    from: noise
    with: {limits: $gyro_limits}
  - id: report
    use: html_report
