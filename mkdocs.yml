site_name: rkrylov
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            preload_modules: [orthogonalizers]
            merge_init_into_class: true
            show_root_heading: true
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - Start:
      - index.md
      - tutorial.md
      - scipy.md
  - Linear systems:
      - solver.md
      - methods.md
      - factoring.md
      - preconditioners.md
      - sequences.md
      - shifts.md
      - troubleshooting.md
      - command.md
      - petsc.md
  - Other problems:
      - eigenvalues.md
      - least_squares.md
      - exponential.md
      - qr.md
  - Methods:
      - sketching.md
      - orthogonalizers.md
      - comparison.md
      - sketches.md
      - paper.md
  - Matrices:
      - problems.md
      - formats.md
  - Speed:
      - performance.md
      - bench.md
  - Reference:
      - api.md
      - internals.md
