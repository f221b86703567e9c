recipe: 1
description: Correct recordings with a saved calibration, with the uncertainty of each sample.
parameters:
  calibration:
    default: null
    help: >-
      A calibration.json, a result's folder, an imucal JSON or an imu_tk .calib; or a folder from
      which to take the latest one for `serial` from before `date`.
  gyro_calibration:
    default: null
    help: "The gyroscope's calibration. By default the one saved with `calibration`, if there is one."
  thermal: {default: null, help: "A result of `thermal-bias`, to apply before `calibration`."}
  calibrated_at:
    default: null
    help: "The temperature in °C at which `calibration` was made. By default the reference temperature of `thermal`."
  channels: {default: null, help: "The sensor's channels, by name or position."}
  gyro_channels: {default: null, help: "The gyroscope's channels, by name or position."}
  temperature: {default: null, help: "The temperature channel, for a model that needs one."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not state it."}
  unit: {default: null, help: "The channels' unit, if the files do not state it."}
  gyro_unit: {default: null, help: "The gyroscope channels' unit, if the files do not state it."}
  temperature_unit: {default: null, help: "The temperature's unit, if the files do not state it."}
  uncertainty: {default: true, help: Add each channel's standard uncertainty as NAME_u.}
  format: {default: csv, help: "The output format: csv, parquet, hdf5 or tdms."}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      gyro_channels: $gyro_channels
      keep: [$temperature]
      rate: $rate
      unit: $unit
      gyro_unit: $gyro_unit
  - id: calibration
    use: import_calibration
    from: raw
    with: {file: $calibration}
  - id: gyroscope
    use: import_calibration
    from: raw
    with: {file: $gyro_calibration, sensor: gyroscope, companion_of: $calibration}
  - id: thermal
    use: import_calibration
    from: raw
    with: {file: $thermal}
  - id: calibrated
    use: apply_calibration
    from: {data: raw, calibration: calibration, gyroscope: gyroscope, thermal: thermal}
    with:
      extras: {temperature: $temperature}
      temperature_unit: $temperature_unit
      uncertainty: $uncertainty
      calibrated_at: $calibrated_at
  - id: write
    use: write
    with: {format: $format}
  - id: report
    use: html_report
