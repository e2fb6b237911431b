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
      - factor-collapser.md
      - fused-lasso.md
      - tree-binner.md
      - spatial-zoner.md
  - Working with them:
      - pipelines.md
      - tariffs.md
      - tariff-format.md
      - command-line.md
      - large-books.md
  - Judging a tariff:
      - judging.md
      - plots.md
      - french-comparison.md
  - benchmarks.md
  - limits.md
  - architecture.md
  - api.md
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
