recipe: 1
description: Accelerometer or magnetometer calibration from poses of unknown orientation.
parameters:
  channels: {default: null, help: "The x, y and z channels, by name or position."}
  magnitude: {default: null, help: "The field's strength with its unit, such as 48.5 uT. By default, local gravity."}
  form: {default: triangular, help: "The form of A: triangular, or symmetric as magnetometer tools give it."}
  label: {default: null, help: The channel whose value names the pose.}
  rows: {default: null, help: Whether every row is a pose. By default the data tell.}
  limits: {default: null, help: "A datasheet's limits to check, such as {misalignment: ± 1 deg}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The channels' unit, if the files do not say."}
  gravity: {default: null, help: "Local gravity in m/s². By default that of the latitude, or else 9.80665."}
  latitude_deg: {default: null, help: "The lab's latitude, to compute gravity."}
  height: {default: 0, help: "The lab's height in metres, to compute gravity."}
  draws: {default: 100000, help: Monte Carlo draws.}
  seed: {default: 0, help: The seed of all random numbers.}
steps:
  - id: raw
    use: read
    with:
      channels: $channels
      keep: [$label]
      rate: $rate
      unit: $unit
  - id: poses
    use: free_poses
    with:
      magnitude: $magnitude
      label: $label
      rows: $rows
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: calibration
    use: ellipsoid
    with: {draws: $draws, form: $form}
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
