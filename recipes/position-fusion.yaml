recipe: 1
description: Acceleration fused with sparse, noisy position fixes, in one to three axes.
parameters:
  channels: {default: null, help: "One to three accelerometer channels, by name or position."}
  rate: {default: null, help: "The accelerometer's sample rate in Hz, if the file does not say."}
  unit: {default: null, help: "The accelerometer's unit, if the file does not say."}
  fixes: {default: null, help: The fixes' channels. By default those in a unit of length.}
  fix_unit: {default: null, help: "The fixes' unit, if the file does not say."}
  reference: {default: null, help: "The channels of a true position, to evaluate or tune by."}
  reference_unit: {default: null, help: "The reference's unit, if the file does not say."}
  model: {default: auto, help: "The error model: auto, white, gauss-markov, both, pva or fixes."}
  tune: {default: likelihood, help: "Choose the noise by likelihood, or to fit the reference."}
  white_noise: {default: null, help: The accelerometer's two-sided noise density in m/s²/√Hz. By default it is tuned.}
  fix_u: {default: null, help: A fix's standard uncertainty in metres. By default it is tuned.}
  start: {default: null, help: "Where the sensor rests at the first sample, in metres."}
  end: {default: null, help: "Where the sensor rests at the last sample, in metres."}
  outages: {default: null, help: "Stretches [start, stop] in seconds whose fixes are withheld as a test."}
  delay: {default: 0, help: The seconds by which the fixes' times are late. At 0 the clock of another logger is estimated.}
  shared_clock: {default: false, help: "Take all times as they are, with no estimate of an offset, a skew or a lag."}
  calibration: {default: null, help: The accelerometer's saved calibration.}
  warm_up: {default: null, help: A saved warm-up model.}
  noise: {default: null, help: A saved noise model.}
steps:
  - id: raw
    use: read
  - id: fusion
    use: position_fusion
    with:
      channels: $channels
      rate: $rate
      unit: $unit
      fixes: $fixes
      fix_unit: $fix_unit
      reference: $reference
      reference_unit: $reference_unit
      model: $model
      tune: $tune
      white_noise: $white_noise
      fix_u: $fix_u
      start: $start
      end: $end
      outages: $outages
      delay: $delay
      shared_clock: $shared_clock
      calibration: $calibration
      warm_up: $warm_up
      noise: $noise
  - id: path
    use: write_path
  - id: report
    use: html_report
