site_name: gridheat
site_description: Schedule a power grid and district-heating networks together
site_dir: out/site
use_directory_urls: false
strict: true
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]
watch: [gridheat, converters, networks, CHANGELOG.md, CONTRIBUTING.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # or else every visit would fetch fonts from elsewhere
  palette: {primary: deep orange}
  features: [content.code.copy, navigation.sections, search.highlight, search.suggest]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'  # keys such as min_supply_c stay whole
  - mkdocs-jupyter: {execute: true, allow_errors: false, include: ["*.ipynb"], include_source: true, cache: false}
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]  # site_hooks.py puts the package together there
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]
            docstring_section_style: list

nav:
  - Home: index.md
  - Tutorials:
      - getting-started.md
      - The paper's cases: notebooks/paper_cases.ipynb
      - A study from GIS layers: notebooks/gis_study.ipynb
  - For a planner:
      - tomorrow.md
      - history.md
      - trading.md
      - scenarios.md
      - backtest.md
      - operators.md
      - report.md
      - infeasible.md
  - For an engineer:
      - importing.md
      - gis.md
      - pyomo.md
      - components.md
      - simulating.md
      - rolling.md
  - The model:
      - Overview: model.md
      - formulation.md
      - plants.md
      - operation.md
      - self-regulating.md
      - variable-flow.md
      - hydraulics.md
      - zones.md
      - ac.md
      - benders.md
      - equations.md
      - validation.md
      - performance.md
      - limits.md
  - Reference:
      - study-file.md
      - tables.md
      - results.md
      - api.md
      - protocol.md
      - glossary.md
      - CHANGELOG.md
  - Contributing:
      - CONTRIBUTING.md
      - code.md
