recipe: 1
description: Convert a calibration or a noise model for other software, such as C, Kalibr, ROS or PX4. The data are its file or folder.
parameters:
  calibration: {default: null, help: "The calibration's file or result folder, instead of the data."}
  gyro_calibration:
    default: null
    help: "The gyroscope's calibration. By default the one saved with the first, if there is one."
  noise: {default: null, help: "A result of the recipe noise, or its noise.json. By default the one among the data."}
  formats:
    default: null
    help: "Some of proofmass, imucal, imu_tk, c, fusion, kalibr, openvins, vins, ros, px4 and ardupilot. By default all that can hold it."
  rostopic: {default: /imu0, help: "The topic of the IMU's messages, for Kalibr and OpenVINS."}
  update_rate: {default: null, help: "The rate of those messages in Hz. By default that of the noise record."}
  prefix: {default: proofmass, help: The start of every name in calibration.h.}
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
  - id: noise
    use: import_noise
    with: {file: $noise}
  - id: export
    use: export_calibration
    from: {calibration: calibration, gyroscope: gyroscope, noise: noise}
    with:
      formats: $formats
      prefix: $prefix
      imu: $imu
      device_ids: $device_ids
      rostopic: $rostopic
      update_rate: $update_rate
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
