recipe: 1
description: Convert a calibration between proofmass, imucal, imu_tk, C, PX4 and ArduPilot. The data are its file or folder.
parameters:
  calibration: {default: null, help: "The calibration's file or result folder, instead of the data."}
  gyro_calibration:
    default: null
    help: "The gyroscope's calibration. By default the one saved with the first, if there is one."
  formats: {default: null, help: "Some of proofmass, imucal, imu_tk, c, px4 and ardupilot. By default all that can hold it."}
  prefix: {default: proofmass, help: The start of every name in the C header.}
  imu: {default: 1, help: "Which IMU of the flight controller it is, from 1."}
  device_ids: {default: null, help: "PX4's id of each sensor, such as {accel: 2490378, gyro: 2490378}."}
  limits: {default: null, help: "A datasheet's limits to check, such as {sensitivity: 270 to 330 mV/g}."}
  gyro_limits: {default: null, help: "The same for the gyroscope."}
steps:
  - id: calibration
    use: import_calibration
    with: {file: $calibration}
  - id: gyroscope
    use: import_calibration
    from: {}
    with: {file: $gyro_calibration, sensor: gyroscope, companion_of: $calibration}
  - id: export
    use: export_calibration
    from: {calibration: calibration, gyroscope: gyroscope}
    with: {formats: $formats, prefix: $prefix, imu: $imu, device_ids: $device_ids}
  - id: limits
    use: check_limits
    from: calibration
    with: {limits: $limits}
  - id: gyro_limits
    use: check_limits
    from: gyroscope
    with: {limits: $gyro_limits}
  - id: report
    use: html_report
