site_name: qrcoverage
site_description: Predict, measure and correct the coverage bias of linear quantile regression.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.indexes, content.code.copy]
hooks: [docs/hooks.py]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # under this name it replaces the script that the offline plugin would download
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
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_overloads: false
            show_attribute_values: false
            heading_level: 2
            separate_signature: true
            line_length: 72
            filters: ["!^_"]
            inherited_members: [fit, predict, score, value, prox, envelope, noise, signal, leverage, coverage_by, ppf, std, rvs, expect]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - Start: index.md
  - Learn the subject:
      - notebooks/1_why_it_undercovers.md
      - notebooks/2_the_program.md
      - notebooks/3_theory_against_simulation.md
      - notebooks/4_real_data.md
      - notebooks/5_planning_a_study.md
      - notebooks/6_which_features_matter.md
      - explore.md
      - glossary.md
  - Compute the theory: [predicting.md, penalty-scale.md, simulation.md, gallery.md]
  - Your own data: [intervals.md, corrections.md, slopes.md, tables.md]
  - Results and evidence:
      - paper.md
      - theory.md
      - Past the paper: [beyond.md, finite-sample.md, two-levels.md, coefficients.md, correlated.md, population.md]
      - validation.md
      - figures.md
      - solver.md
      - performance.md
  - Reference:
      - Python:
          - api.md
          - reference/limit.md
          - reference/laws.md
          - reference/finite-sample.md
          - reference/two-levels.md
          - reference/population.md
          - reference/corrections.md
          - reference/reach.md
          - reference/precision.md
          - reference/fitting.md
          - reference/slopes.md
          - reference/intervals.md
          - reference/adjustments.md
          - reference/other-estimators.md
          - reference/diagnosis.md
          - reference/penalties.md
          - reference/model.md
          - reference/simulation.md
          - reference/validation.md
          - reference/experiments.md
          - reference/theory-plots.md
          - reference/data-plots.md
          - reference/errors.md
      - commands.md
      - architecture.md
