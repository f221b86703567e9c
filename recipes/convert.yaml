recipe: 1
description: Convert raw files to CSV, Parquet, HDF5 or TDMS, with their units and times.
parameters:
  format: {default: csv, help: "The output format: csv, parquet, hdf5 or tdms."}
  channels: {default: null, help: "The channels to keep, by name or position. By default all."}
  rate: {default: null, help: "The sample rate in Hz, if the files do not state it."}
  unit: {default: null, help: "The channels' unit, if the files do not state it."}
  gyro_unit: {default: null, help: "The gyroscope's unit, if the files do not state it."}
steps:
  - id: raw
    use: read
    with: {channels: $channels, rate: $rate, unit: $unit, gyro_unit: $gyro_unit}
  - id: write
    use: write
    with: {format: $format}
  - id: summary
    use: summarise
  - id: report
    use: html_report
