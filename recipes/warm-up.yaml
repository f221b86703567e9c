recipe: 1
description: The bias after power-on, the time it takes to settle, and a model that removes it.
parameters:
  channels: {default: null, help: "The channels, by name or position. By default every sensor channel."}
  tolerance:
    default: null
    help: "How near its final value the bias counts as settled, in the channel's unit. By default 1 % of the change."
  remove_bias: {default: false, help: "Make the model remove the settled reading too, not only the transient."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not say."}
  unit: {default: null, help: "The channels' unit, if the files do not say."}
steps:
  - id: raw
    use: read
    with: {channels: $channels, rate: $rate, unit: $unit}
  - id: warm_up
    use: warm_up
    with: {tolerance: $tolerance, remove_bias: $remove_bias}
  - id: save
    use: save_calibration
  - id: report
    use: html_report
