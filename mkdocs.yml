site_name: neurotag
strict: true
use_directory_urls: false  # so that the built pages open from the disk
theme:
  name: readthedocs
  highlightjs: false  # which would be fetched from outside
validation:
  omitted_files: warn
  anchors: warn
hooks: [scripts/manual/hooks.py]
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            # The signatures have the types, and the docstrings do not repeat them.
            docstring_options: {warn_missing_types: false}
nav:
  - Home: index.md
  - tutorial.md
  - Tasks:
      - entities.md
      - nested.md
      - tasks.md
      - redaction.md
      - rules.md
      - recall.md
      - routes.md
      - labelling.md
      - little-data.md
      - language-models.md
      - unsupervised.md
      - pretraining.md
      - precision.md
      - gpu.md
      - experiments.md
      - handing-over.md
      - export.md
      - serving.md
      - tables.md
      - parts.md
      - chain.md
  - Reference:
      - data.md
      - plans.md
      - formats.md
      - raw-text.md
      - training.md
      - models.md
      - tagging.md
      - scoring.md
      - settings.md
      - api.md
      - checkpoints.md
      - benchmarks.md
  - Inside:
      - textbook.md
      - architecture.md
      - contributing.md
