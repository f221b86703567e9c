recipe: 1
description: Calibration in the body's axes from unknown poses and a turn about each axis.
parameters:
  channels: {default: null, help: "The x, y and z channels, by name or position."}
  magnitude: {default: null, help: "The field's strength with its unit, such as 48.5 uT. By default, local gravity."}
  label: {default: null, help: "The channel whose value names the pose, or the turn that it belongs to."}
  turns:
    default: null
    help: >-
      The poses of the turn about each body axis, by label, file name, pattern or number, such as
      {x: 13-18, y: 19-24, z: side*}. By default those named like turn_x, or just x.
  tilt_deg: {default: null, help: "The rig's tolerance: in 95 % of a turn's poses its axis is within this angle of its mean inclination."}
  mounting: {default: [+x, +y, +z], help: "The direction of the sensor that the body's x, y and z each lie nearest to."}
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
    use: two_step
    with: {turns: $turns, tilt_deg: $tilt_deg, mounting: $mounting, draws: $draws}
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
