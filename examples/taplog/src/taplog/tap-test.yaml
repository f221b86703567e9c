recipe: 1
description: The resonance of a sensor's mount, from one tap.
parameters:
  axis: {default: z, help: The channel along which the mount was tapped.}
steps:
  - id: raw
    use: read
  - id: mount
    use: fit_tap
    with: {axis: $axis}
  - id: report
    use: html_report
