site_name: qrcoverage
site_description: Predict, measure and correct the coverage bias of linear quantile regression.
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/hooks.py]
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
            filters: ["!^_"]
            inherited_members: [fit, predict, score, value, prox, envelope, leverage, coverage_by, to_dict, to_frame]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - Start: index.md
  - Notebooks:
      - notebooks/1_why_it_undercovers.md
      - notebooks/2_the_program.md
      - notebooks/3_theory_against_simulation.md
      - notebooks/4_real_data.md
  - Manual: [theory.md, beyond.md, penalty-scale.md, corrections.md, tables.md, solver.md]
  - Evidence: [validation.md, figures.md, performance.md]
  - Reference: [api.md, commands.md, architecture.md]
