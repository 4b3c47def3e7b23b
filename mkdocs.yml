site_name: mddfast
theme: readthedocs
extra_css: [tables.css]
use_directory_urls: false  # so that the links work from disk too
nav:
  - Home: index.md
  - Getting started:
      - tutorial.md
      - choices.md
      - optimal.md
  - Models:
      - time-series.md
      - instruments.md
      - panels.md
      - quantiles-and-counts.md
      - nonlinear.md
  - Using it:
      - formulas.md
      - inference.md
      - tables.md
      - files.md
      - command-line.md
      - large-samples.md
      - dask.md
      - input.md
  - Evidence:
      - method.md
      - simulations.md
      - performance.md
  - Building on it:
      - reference.md
      - backend.md
      - kernel.md
      - contributing.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
