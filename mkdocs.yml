site_name: sktime_cvm
site_description: Distribution-free change point tests with calibrated p-values
exclude_docs: "*.py*"
theme:
  name: material
  font: false
  features: [content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/numpydoc_forms.py]
            filters: ["!^_", "!^get_test_params$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Which to use: index.md
  - Guide:
      - one-change.md
      - input.md
      - real-series.md
      - segmenter.md
      - many-series.md
      - workflows.md
      - power.md
  - Background:
      - method.md
      - paper.md
      - speed.md
      - comparison.md
  - api.md
  - development.md
