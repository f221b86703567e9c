recipe: 1
description: The error budget of a converter and its amplifier, beside a record with the input shorted.
parameters:
  full_scale: {default: null, help: "The converter's whole input span in volts."}
  bits: {default: null, help: "Its resolution."}
  adc_noise: {default: null, help: "Its own rms noise in volts, quantisation included."}
  rate: {default: null, help: "The sample rate in Hz. By default the record's."}
  bandwidth_hz: {default: null, help: "The upper end of the noise band. By default half the rate."}
  low_hz: {default: 0.001, help: "Its lower end, for 1/f noise."}
  amplifier_noise: {default: null, help: "The amplifier's one-sided white noise density at its input, in V/√Hz."}
  corner_hz: {default: null, help: "Its 1/f corner."}
  gain: {default: 1, help: "Its gain."}
  resistance: {default: null, help: "The resistance at its input, in ohms."}
  temperature: {default: 25, help: "That resistance's temperature in °C."}
  jitter: {default: null, help: "The sample clock's rms jitter in seconds."}
  delay: {default: null, help: "The delay between two channels in seconds."}
  signal_hz: {default: null, help: "The frequency of the sine on which jitter and delay act."}
  amplitude: {default: null, help: "Its peak in m/s². By default full scale."}
  sensitivity: {default: null, help: "The sensor's volts per m/s², for errors as displacement."}
  bias: {default: null, help: "An uncorrected bias in m/s² to compare with."}
  duration: {default: 60, help: "The seconds over which acceleration is integrated twice."}
  channels: {default: null, help: "The shorted record's channels, by name or position."}
  unit: {default: null, help: "Their unit, if the files do not say."}
steps:
  - id: raw
    use: read
    with: {channels: $channels, rate: $rate, unit: $unit, optional: true}
  - id: budget
    use: daq_budget
    with:
      full_scale: $full_scale
      bits: $bits
      adc_noise: $adc_noise
      rate: $rate
      bandwidth_hz: $bandwidth_hz
      low_hz: $low_hz
      amplifier_noise: $amplifier_noise
      corner_hz: $corner_hz
      gain: $gain
      resistance: $resistance
      temperature: $temperature
      jitter: $jitter
      delay: $delay
      signal_hz: $signal_hz
      amplitude: $amplitude
      sensitivity: $sensitivity
      bias: $bias
      duration: $duration
  - id: report
    use: html_report
