site_name: risemu
site_description: An emulator of the firmware in a receiving reconfigurable intelligent surface
site_dir: build/site
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site_hooks.py]
extra_css: [site.css]
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.indexes, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 4
            show_root_toc_entry: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^model_config$"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Research:
          - A paper's figures: guides/deployment.md
          - A walk: guides/walk.md
          - Coverage: guides/coverage.md
          - Several users: guides/multiuser.md
          - Sweeps: guides/sweeps.md
          - Your estimator: guides/estimator.md
          - Your policy: guides/control.md
      - Your data and your radios:
          - Channel files: guides/channel-files.md
          - A measured panel: guides/panel.md
          - Calibration: guides/calibration.md
          - Real traffic: guides/traffic.md
          - Another radio: guides/bridge.md
      - Firmware and protocol:
          - Your firmware: guides/firmware.md
          - Conformance: guides/conformance.md
          - Profiling: guides/profiling.md
          - Processes and containers: guides/processes.md
  - Explanations:
      - explanation/model.md
      - explanation/methods.md
      - explanation/results.md
      - explanation/which-surface.md
      - The assumptions: explanation/assumptions.md
      - explanation/architecture.md
  - Reference:
      - reference/index.md
      - Using risemu:
          - reference/glossary.md
          - reference/commands.md
          - reference/scenarios.md
          - reference/reported-figures.md
          - reference/python.md
          - reference/api.md
          - reference/formats.md
          - reference/lab-data.md
          - reference/sweeps.md
          - reference/operation.md
          - reference/network.md
          - reference/bridge.md
      - What is emulated:
          - reference/channels.md
          - reference/scenes.md
          - reference/hardware.md
          - reference/estimators.md
          - reference/adaptation.md
          - reference/coded-link.md
          - reference/multiuser.md
          - reference/passive.md
      - Writing a peer:
          - reference/protocol.md
          - reference/board-link.md
          - reference/conformance.md
          - reference/captures.md
          - reference/profiling.md
      - Measurements:
          - reference/benchmarks.md
          - reference/reproduction.md
