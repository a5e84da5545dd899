site_name: dmac_jax
site_description: Dynamic Mode Adaptive Control in JAX
theme:
  name: mkdocs
  highlightjs: false
exclude_docs: |
  _signatures.py
  __pycache__
nav:
  - Home: index.md
  - Using it:
      - Your own plant or loop: own-plant.md
      - Outside signals and structured states: signals-and-states.md
      - AutoDMAC: auto.md
      - Structures and flows: fields.md
      - When a run does not track: diagnoses.md
      - From a log to a controller: logs.md
      - Studies and scale: studies.md
      - An engineer's questions: questions.md
      - Tuning: tuning.md
      - From a study to hardware: hardware.md
      - How AutoDMAC works: auto-method.md
      - The method: method.md
      - Choosing DMAC's parameters: parameters.md
      - Your own controller or estimator: extending.md
      - The Riccati solver: riccati.md
      - File formats: formats.md
  - Evidence:
      - What reproduces: reproduction.md
      - Performance: performance.md
  - Architecture: architecture.md
  - API: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/_signatures.py]
            separate_signature: true
            line_length: 100
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            show_if_no_docstring: false
            filters: ["!^_"]
validation:
  anchors: warn
  omitted_files: warn
