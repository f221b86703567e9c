site_name: proofmass
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
hooks: [docs/reference.py]
extra_css: [extra.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [framework, plugins]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warnings: false}
            filters: ["!^_", "^__(getitem|len|contains|iter|call)__$"]
            heading_level: 3
            line_length: 80
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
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
      - conventions.md
      - uncertainty.md
      - formats.md
      - recordings.md
      - workbooks.md
      - logs.md
      - calibrations.md
      - recipes.md
      - signal.md
      - outputs.md
      - archives.md
      - production.md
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
      - methods/thermal-bias.md
      - methods/slide.md
      - methods/plan.md
  - Vibration and noise:
      - methods/frequency-response.md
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
      - warnings.md
      - api.md
      - validation.md
      - benchmarks.md
