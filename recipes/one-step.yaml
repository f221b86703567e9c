recipe: 1
description: Accelerometer calibration from static poses of known orientation. It takes three axes or two.
parameters:
  channels: {default: null, help: "The x, y and z channels, by name or position."}
  poses:
    default: null
    help: >-
      What points up in each pose: six, box12, a list such as [+z, -z, [1, 1, 0]], or a mapping from
      label or file name. By default recognised from the data.
  pose_file: {default: null, help: "A table in place of `poses`: a column pose or x, y, z, and perhaps file or label."}
  label: {default: null, help: The channel whose value names the pose.}
  reference: {default: null, help: "The reference channels, for a table of means."}
  axis: {default: null, help: "Which axes the channels lie along, if there are fewer than three."}
  tilt_deg: {default: null, help: "The rig's tolerance: 95 % of poses are within this angle of level."}
  weighted: {default: false, help: Weight poses by the errors of both reading and reference.}
  limits: {default: null, help: "A datasheet's limits to check, such as {sensitivity: 270 to 330 mV/g}."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The channels' unit, if the files do not say."}
  reference_unit: {default: null, help: "The reference's unit, if the files do not say."}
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
      reference: $reference
      keep: [$label]
      rate: $rate
      unit: $unit
      reference_unit: $reference_unit
  - id: poses
    use: static_poses
    with:
      poses: $poses
      pose_file: $pose_file
      label: $label
      axis: $axis
      gravity: $gravity
      latitude_deg: $latitude_deg
      height: $height
  - id: calibration
    use: one_step
    with: {tilt_deg: $tilt_deg, weighted: $weighted, draws: $draws}
  - id: save
    use: save_calibration
  - id: limits
    use: check_limits
    with: {limits: $limits}
  - id: report
    use: html_report
