site_name: qrcoverage
site_description: Predict, measure and correct the coverage bias of linear quantile regression.
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/hooks.py]
extra_css: [assets/manual.css]
use_directory_urls: false  # so that the built pages open from a folder too, without a server
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            separate_signature: true
            line_length: 72
            filters: ["!^_"]
            inherited_members: [fit, predict, score, value, prox, envelope, leverage, coverage_by, to_dict, to_frame]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - Which function?: index.md
  - explore.md
  - Notebooks:
      - notebooks/1_why_it_undercovers.md
      - notebooks/2_the_program.md
      - notebooks/3_theory_against_simulation.md
      - notebooks/4_real_data.md
      - notebooks/5_planning_a_study.md
  - The paper: [paper.md, theory.md, penalty-scale.md, corrections.md, figures.md]
  - Past the paper: [beyond.md, intervals.md, tables.md]
  - Evidence: [validation.md, solver.md, performance.md]
  - Reference: [api.md, commands.md, architecture.md]
