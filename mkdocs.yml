# `make docs` builds the manual into site/. Neither the build nor a page reaches the network.
site_name: Tailrace
strict: true
use_directory_urls: false  # so that site/index.html opens from disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched; Pygments colours the code during the build
  navigation_depth: 2
extra_css: [site.css]
markdown_extensions:
  - codehilite: { noclasses: true, guess_lang: false }
hooks: [docs/tools/outside.py]
exclude_docs: /tools/
not_in_nav: /source/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - What can I ask?: index.md
      - Tutorial: tutorial.md
      - Examples: source/examples/README.md
      - Glossary: glossary.md
  - Ask:
      - experiments.md
      - questions.md
      - rare-tails.md
      - monitors.md
      - choosing-the-bound.md
  - Run:
      - simulators.md
      - python.md
      - analyze.md
      - watching.md
      - windows.md
  - Scale up:
      - farm.md
      - operations.md
      - upgrading.md
  - Trust:
      - guarantee.md
      - benchmarks.md
      - proof.md
  - Look up:
      - reference/api.md
      - reference/commands.md
      - protocol.md
  - Develop:
      - architecture.md
      - Contributing: source/CONTRIBUTING.md
