site_name: proofmass
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - first-calibration.md
  - rigs.md
  - Using it:
      - uncertainty.md
      - formats.md
      - calibrations.md
      - recipes.md
      - signal.md
      - outputs.md
      - archives.md
      - reprocessing.md
      - python.md
  - Calibration:
      - methods/one-step.md
      - methods/ellipsoid.md
      - methods/two-step.md
      - methods/multi-position.md
      - methods/ferraris.md
      - methods/turntable.md
      - methods/turntable-kalman.md
      - methods/table-tilt.md
      - methods/tumble.md
      - methods/temperature.md
      - methods/slide.md
      - methods/plan.md
  - Vibration and noise:
      - methods/burst.md
      - methods/vre.md
      - methods/self-heating.md
      - methods/noise.md
      - methods/warm-up.md
      - methods/daq-budget.md
  - Motion:
      - methods/displacement.md
      - methods/position-fusion.md
      - methods/strapdown.md
      - methods/compare.md
      - methods/error-budget.md
  - Extending it:
      - plugin-tutorial.md
      - plugin-api.md
      - kalman.md
      - development.md
  - Reference:
      - recipe-reference.md
      - steps.md
      - benchmarks.md
