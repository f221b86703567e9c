recipe: 1
description: The uncertainty that a set of poses or mountings will give, and the best one to add. It reads no data.
parameters:
  method:
    default: null
    help: >-
      one-step, ellipsoid, turntable or turntable-gyro. By default it follows from the rest.
  poses:
    default: null
    help: >-
      What points up in each pose: six, box12, or a list such as [+z, -z, [1, 1, 0]].
  mountings: {default: null, help: "A turntable's mountings, such as [+x in +z up, +z in +y up]."}
  speeds_rpm: {default: null, help: "The table's speeds, the same in each mounting."}
  speeds_deg_s: {default: null, help: "The same as `speeds_rpm`, in deg/s."}
  radius: {default: null, help: "The distance from the table's axis to the sensor, in metres."}
  reading_u: {default: 0.001, help: "The standard uncertainty of one pose's mean, in m/s² or rad/s."}
  tilt_deg: {default: 0.25, help: "95 % of poses or mountings are within this angle."}
  radius_tolerance: {default: 0.001, help: "95 % of mountings are within this many metres of their radius."}
  speed_tolerance: {default: 0, help: "The 95 % limit of an error common to all speeds: 0.001 is 0.1 %."}
steps:
  - id: plan
    use: plan_calibration
    with:
      method: $method
      poses: $poses
      mountings: $mountings
      speeds_rpm: $speeds_rpm
      speeds_deg_s: $speeds_deg_s
      radius: $radius
      reading_u: $reading_u
      tilt_deg: $tilt_deg
      radius_tolerance: $radius_tolerance
      speed_tolerance: $speed_tolerance
  - id: report
    use: html_report
