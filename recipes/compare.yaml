recipe: 1
description: A stored result or a recording against a reference, such as a camera or an encoder.
parameters:
  result: {default: null, help: "The result.h5 to evaluate, or its folder. Without it, channels of the data are used."}
  channels: {default: null, help: The channels or columns to evaluate. By default those in the reference's unit.}
  reference: {default: null, help: "The reference's channels, by name or position."}
  rate: {default: null, help: "The sample rate in Hz, for files that do not say."}
  unit: {default: null, help: "The channels' unit, if the file does not say."}
  reference_unit: {default: null, help: "The reference's unit, if the file does not say."}
  delay: {default: null, help: "How much later the result's clock reads, in seconds. By default it is fitted."}
  offset: {default: mean, help: "Where the two are made to agree: mean, start or none."}
  turn: {default: false, help: "Also fit a rotation about z, for a path whose heading is arbitrary."}
steps:
  - id: raw
    use: read
  - id: comparison
    use: compare
    with:
      result: $result
      channels: $channels
      reference: $reference
      rate: $rate
      unit: $unit
      reference_unit: $reference_unit
      delay: $delay
      offset: $offset
      turn: $turn
  - id: report
    use: html_report
