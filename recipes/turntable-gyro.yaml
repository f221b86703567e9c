recipe: 1
description: Gyroscope calibration on a turntable, in one or three axes.
parameters:
  channels: {default: null, help: "The sensor's channels, by name or position."}
  gyro_channels: {default: null, help: "The same as `channels`."}
  reference: {default: null, help: "The channel of the table's encoder, angle or speed."}
  counts_per_rev: {default: null, help: "The encoder's counts in one revolution."}
  speeds_rpm: {default: null, help: "The commanded speed of each plateau in order, if none is measured."}
  speeds_deg_s: {default: null, help: "The same as `speeds_rpm`, in deg/s."}
  clockwise: {default: false, help: "Whether positive speeds are clockwise, seen from above."}
  mountings:
    default: null
    help: >-
      Which axis is up, such as +z: one for all files, a list, or a mapping from file name or label.
      By default recognised from the data.
  axes:
    default: null
    help: >-
      The axis of each plateau in order, if one log turns about several: [z, z, y, y, x, x]. By
      default recognised from the data.
  label: {default: null, help: "The channel whose value names the mounting."}
  tilt_deg: {default: null, help: "95 % of mountings are within this angle of their orientation."}
  speed_tolerance: {default: 0, help: "The 95 % limit of an error common to all speeds: 0.001 is 0.1 %."}
  clock_tolerance: {default: 0.0001, help: "The limit of the error of the logger's clock, which times an encoder."}
  min_duration: {default: 1, help: "The shortest plateau, in seconds."}
  limits: {default: null, help: "A datasheet's limits to check, such as {misalignment: ± 1 deg}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The gyroscope's unit, if the files do not say."}
  gyro_unit: {default: null, help: "The same as `unit`."}
  reference_unit: {default: null, help: "The reference's unit, if the files do not say."}
  latitude_deg: {default: null, help: "The lab's latitude, to allow for the Earth's rotation."}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      gyro_channels: $gyro_channels
      reference: $reference
      rate: $rate
      reference_unit: $reference_unit
      keep: [$label]
  - id: plateaus
    use: turntable_plateaus
    with:
      sensor: gyroscope
      counts_per_rev: $counts_per_rev
      speeds_rpm: $speeds_rpm
      speeds_deg_s: $speeds_deg_s
      clockwise: $clockwise
      mountings: $mountings
      axes: $axes
      label: $label
      unit: $unit
      gyro_unit: $gyro_unit
      tilt_deg: $tilt_deg
      speed_tolerance: $speed_tolerance
      clock_tolerance: $clock_tolerance
      min_duration: $min_duration
      latitude_deg: $latitude_deg
  - id: calibration
    use: turntable_fit
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
