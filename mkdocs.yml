site_name: gpu-pot
site_description: Peaks-over-threshold inference for spatial extremes
use_directory_urls: false  # so that the pages also open from disk

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - install.md
      - files.md
      - grids.md
      - archives.md
      - fitting.md
      - fading.md
      - answers.md
      - probabilities.md
      - migration.md
      - gpu.md
      - clusters.md
      - extending.md
  - mathematics.md
  - Evidence:
      - performance.md
      - validation.md
      - paper.md
  - Reference:
      - Overview: reference.md
      - api/fitting.md
      - api/models.md
      - api/objectives.md
      - api/probabilities.md
      - api/report.md
      - api/compat.md
      - api/extend.md
  - development.md

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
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
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
