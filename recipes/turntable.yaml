recipe: 1
description: Accelerometer calibration on a turntable, from plateaus of constant speed in one or more mountings.
parameters:
  channels: {default: null, help: "The sensor's channels, by name or position."}
  reference: {default: null, help: "The channel of the table's encoder, angle or speed."}
  counts_per_rev: {default: null, help: "The encoder's counts in one revolution."}
  speeds_rpm: {default: null, help: "The commanded speed of each plateau in order, if none is measured."}
  speeds_deg_s: {default: null, help: "The same as `speeds_rpm`, in deg/s."}
  clockwise: {default: false, help: "Whether positive speeds are clockwise, seen from above."}
  mountings:
    default: null
    help: >-
      How the sensor sits, such as +x in +z up: one for all files, a list, or a mapping from file
      name or label. By default recognised from the data.
  label: {default: null, help: "The channel whose value names the mounting."}
  radius: {default: null, help: "The distance from the table's axis to the sensor, in metres."}
  radius_tolerance: {default: null, help: "95 % of mountings are within this many metres of their radius."}
  shared_radius_tolerance: {default: null, help: "The 95 % limit of an error common to all radii, in metres."}
  tilt_deg: {default: null, help: "95 % of mountings are within this angle of their orientation."}
  speed_tolerance: {default: 0, help: "The 95 % limit of an error common to all speeds: 0.001 is 0.1 %."}
  clock_tolerance: {default: 0.0001, help: "The limit of the error of the logger's clock, which times an encoder."}
  table_tilt_deg: {default: 0, help: "How far the table is from level; see the recipe table-tilt."}
  min_duration: {default: 1, help: "The shortest plateau, in seconds."}
  ramps: {default: false, help: "Also use the tangential acceleration of the ramps between plateaus."}
  limits: {default: null, help: "A datasheet's limits to check, such as {misalignment: ± 1 deg}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The channels' unit, if the files do not say."}
  reference_unit: {default: null, help: "The reference's unit, if the files do not say."}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else 9.80665."}
  latitude_deg: {default: null, help: "The lab's latitude, to compute gravity."}
  height: {default: 0, help: "The lab's height in metres, to compute gravity."}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      reference: $reference
      rate: $rate
      unit: $unit
      reference_unit: $reference_unit
      keep: [$label]
  - id: plateaus
    use: turntable_plateaus
    with:
      counts_per_rev: $counts_per_rev
      speeds_rpm: $speeds_rpm
      speeds_deg_s: $speeds_deg_s
      clockwise: $clockwise
      mountings: $mountings
      label: $label
      radius: $radius
      radius_tolerance: $radius_tolerance
      shared_radius_tolerance: $shared_radius_tolerance
      tilt_deg: $tilt_deg
      speed_tolerance: $speed_tolerance
      clock_tolerance: $clock_tolerance
      table_tilt_deg: $table_tilt_deg
      min_duration: $min_duration
      ramps: $ramps
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: calibration
    use: turntable_fit
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
