recipe: 1
description: A turntable's own tilt, from an accelerometer at rest at several angles.
parameters:
  channels: {default: null, help: "The sensor's channels, by name or position."}
  reference: {default: null, help: "The channel of the table's encoder or angle."}
  mounting: {default: +x in +z up, help: "How the sensor sits on the table."}
  angles_deg: {default: null, help: "The table's angle for each file, row or rest, if none is measured."}
  counts_per_rev: {default: null, help: "The encoder's counts in one revolution."}
  clockwise: {default: false, help: "Whether the angle grows clockwise, seen from above."}
  calibration: {default: null, help: "The sensor's calibration, if it does not read acceleration."}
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
  - id: calibration
    use: import_calibration
    with: {file: $calibration}
  - id: tilt
    use: table_tilt
    from: {data: raw, calibration: calibration}
    with:
      mounting: $mounting
      angles_deg: $angles_deg
      counts_per_rev: $counts_per_rev
      clockwise: $clockwise
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: report
    use: html_report
