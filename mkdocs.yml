site_name: twinart
site_description: CT reconstruction that knows when to stop
# Pages are files, so that the site also opens from a folder.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
extra: { homepage: index.html }
markdown_extensions:
  - attr_list
  - tables
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
hooks: [manual/hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - twinart: index.md
      - first-scan.md
      - protocols.md
      - systems.md
      - troubleshooting.md
      - gallery.md
      - glossary.md
  - Your scan:
      - formats.md
      - corrections.md
      - calibration.md
      - phase.md
      - cone.md
      - paths.md
      - series.md
  - Your image:
      - methods.md
      - dense.md
      - knowledge.md
      - trust.md
      - volumes.md
  - Figures:
      - The image: image-figures.md
      - Corrections and calibration: scan-figures.md
      - Speed and memory: performance.md
  - Programming:
      - api.md
      - migrating.md
      - reference.md
      - commands.md
      - The Rust crate: crate.md
  - Inside:
      - mathematics.md
      - paper.md
      - architecture.md
