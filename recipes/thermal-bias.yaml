recipe: 1
description: Bias against temperature, from an accelerometer, a gyroscope or both that lie still through a sweep.
parameters:
  channels: {default: null, help: "The accelerometer's channels, by name or position."}
  gyro_channels: {default: null, help: "The gyroscope's channels, by name or position."}
  temperature: {default: null, help: "The thermometer's channel. By default it is found by its name or unit."}
  order: {default: null, help: "The polynomial's degree, 1 to 5. By default it is chosen by how well it predicts."}
  reference_temperature: {default: 25, help: The temperature in °C about which the polynomial is written.}
  limits: {default: null, help: "A datasheet's limits to check, such as {gyro_slope: ± 0.02 deg/s/K}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The accelerometer's unit, if the files do not say."}
  gyro_unit: {default: null, help: "The gyroscope's unit, if the files do not say."}
  temperature_unit: {default: null, help: "The temperature's unit, if the files do not say."}
steps:
  - id: raw
    use: read_sweep
    with:
      channels: $channels
      gyro_channels: $gyro_channels
      keep: [$temperature]
      rate: $rate
      unit: $unit
      gyro_unit: $gyro_unit
  - id: calibration
    use: thermal_bias
    with:
      temperature: $temperature
      temperature_unit: $temperature_unit
      order: $order
      reference_temperature: $reference_temperature
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
