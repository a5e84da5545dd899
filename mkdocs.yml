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
  - Start:
      - Your own plant: own-plant.md
      - AutoDMAC: auto.md
      - From a log to a controller: logs.md
      - Structures and flows: fields.md
      - Outside signals and structured states: signals-and-states.md
      - When a run does not track: diagnoses.md
  - Study:
      - Studies and scale: studies.md
      - An engineer's questions: questions.md
      - When adapting pays: adapting.md
  - Tune:
      - Tuning: tuning.md
      - Choosing DMAC's parameters: parameters.md
  - Research:
      - From an idea to a figure: research.md
      - Your own controller or estimator: extending.md
      - The method: method.md
      - What reproduces: reproduction.md
      - How AutoDMAC works: auto-method.md
  - Hardware:
      - Your own loop: own-loop.md
      - From a study to hardware: hardware.md
  - Reference:
      - How a log is fitted: identification.md
      - Rules and rare cases: details.md
      - File formats: formats.md
      - The Riccati solver: riccati.md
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
