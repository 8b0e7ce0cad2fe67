site_name: Tideover
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [tables.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          # The checkout is the package, so `make docs` copies its folders here under that name.
          paths: [build/api]
          options:
            docstring_options: {warnings: false}
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
nav:
  - index.md
  - Start:
      - tutorial.md
      - model.md
      - glossary.md
  - Guides to agents and policies:
      - values.md
      - benchmark.md
      - own-tasks.md
      - regret.md
      - reporting.md
      - jax.md
      - policies.md
      - general.md
      - training.md
      - evaluation.md
      - forecasts.md
      - optimum.md
      - foresight.md
      - parallel.md
  - Guides to weather and fleets:
      - own-data.md
      - real-data.md
      - generator.md
      - markov.md
      - backup.md
      - regions.md
      - prices.md
      - outlook.md
      - credit.md
      - sizing.md
      - costed-system.md
      - pypsa.md
      - study.md
  - Reference:
      - capabilities.md
      - environment.md
      - tasks.md
      - scenarios.md
      - data.md
      - results.md
      - methods.md
      - api.md
  - Findings:
      - findings/values.md
      - findings/agents.md
      - findings/tasks.md
      - findings/learning.md
      - findings/general.md
      - findings/optimum.md
      - findings/forecasts.md
      - findings/backup.md
      - findings/hydro.md
      - findings/regions.md
      - findings/prices.md
      - findings/sizing.md
      - findings/systems.md
      - findings/weather.md
      - findings/intervals.md
      - findings/outlook.md
      - findings/speed.md
  - Changing Tideover:
      - development.md
      - core.md
