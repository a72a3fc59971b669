site_name: jaxsfs
site_description: Population histories and selection, fitted to site frequency spectra.
use_directory_urls: false  # so that the built manual can be read from disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [manual.css]

nav:
  - What a spectrum tells you: index.md
  - Tutorial: tutorial.md
  - Two populations: two-populations.md
  - Coming from dadi or moments: from-dadi-and-moments.md
  - Data:
      - Spectra from a VCF: vcf.md
      - Low depth: low-depth.md
      - Spectra and their formats: formats.md
  - Inference:
      - Models of history: models.md
      - Fitting: fitting.md
      - Selection: selection.md
      - Intervals and warnings: uncertainty.md
      - Results, reports and figures: results.md
      - Several spectra, one history: several-spectra.md
      - Many spectra: scaling.md
  - Python:
      - Expected spectra in Python: expected-spectra.md
      - API reference: api.md
  - Behind the results:
      - The theory: theory.md
      - Numerical methods: numerics.md
      - Verification: verification.md
      - Performance: performance.md
      - Development: development.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - scripts/manual_hooks.py

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/manual-source]
          options:
            filters: ["!^_", "!^pytree_"]
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
