site_name: skcollapse
site_dir: build/site
theme:
  name: material
  font: false
nav:
  - index.md
  - getting-started.md
  - which-method.md
  - Methods:
      - tariff-regressor.md
      - credibility.md
      - classifier.md
      - curves.md
      - annual-review.md
      - distillation.md
      - factor-collapser.md
      - fused-lasso.md
      - tree-binner.md
      - spatial-zoner.md
  - Fitting:
      - preparing.md
      - pipelines.md
      - command-line.md
      - large-books.md
  - The tariff:
      - tariffs.md
      - rating-plan.md
      - hand-over.md
      - serving.md
      - sql.md
      - tariff-format.md
  - Judging a tariff:
      - judging.md
      - plots.md
      - monitoring.md
  - Evidence:
      - benchmarks.md
      - papers.md
  - limits.md
  - api.md
  - architecture.md
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            inherited_members: true
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
