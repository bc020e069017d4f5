site_name: cvxcache
use_directory_urls: false  # so that site/index.html opens from disk
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
exclude_docs: |
  hooks/
  pictures/*.py
hooks: [docs/hooks/mount.py, docs/hooks/reference.py, docs/hooks/mathematics.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - def_list
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            extensions: [docs/hooks/docstrings.py]
            merge_init_into_class: true
            show_signature_annotations: true
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true

nav:
  - Start here: index.md
  - Using it:
      - commands.md
      - scenarios.md
      - formats.md
      - results.md
      - prototyping.md
      - surrogates.md
      - verdicts.md
      - bounds.md
      - extending.md
      - checking.md
      - sweeps.md
      - simulation.md
  - Problems:
      - problems/multitier.md
      - problems/robust.md
      - problems/online.md
      - problems/multicast.md
      - problems/game.md
      - problems/buffer.md
      - problems/multihop.md
      - problems/cran.md
  - The papers, redrawn:
      - papers/index.md
      - papers/ye.md
      - papers/wang.md
      - papers/yang.md
      - papers/malak.md
      - papers/li.md
  - Errata:
      - errata/ye.md
      - errata/wang.md
      - errata/yang.md
      - errata/malak.md
      - errata/li.md
  - Lessons: [lessons/index.md]  # docs/hooks/mount.py adds each lesson, and each example
  - Examples: []
  - Reference:
      - reference/keys.md
      - reference/api.md
      - adding-a-family.md
      - limits.md
      - benchmarks.md
