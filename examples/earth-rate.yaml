recipe: 1
description: Gyroscope calibration against the Earth's rate. It needs --plugin earth_rate.py.
parameters:
  latitude_deg: {default: null, help: "The lab's latitude, positive in the north."}
  up: {default: null, help: "The axis that points up in each rest, such as [+z, -z, +x]."}
  north: {default: null, help: "The axis that points to true north in each rest."}
  channels: {default: null, help: "The gyroscope's x, y and z channels, by name or position."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The unit of `channels`, if the files do not say."}
  limits: {default: null, help: "A datasheet's limits to check, such as {misalignment: ± 1 deg}."}
steps:
  - id: raw
    use: read
    with: {channels: $channels, rate: $rate, unit: $unit}
  - id: calibration
    use: earth_rate
    with: {latitude_deg: $latitude_deg, up: $up, north: $north}
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
