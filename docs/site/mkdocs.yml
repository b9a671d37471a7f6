# build.py supplies the pages.
site_name: mlpws
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [docs/site/style.css]
validation:
  anchors: warn
  omitted_files: warn
not_in_nav: experiments/
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.highlight
  - toc: {permalink: true, toc_depth: 2}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: {warnings: false}
nav:
  - Start: README.md
  - Tutorials:
      - docs/tutorials/neuron.md
      - docs/tutorials/doses.md
      - docs/tutorials/coupled.md
      - docs/tutorials/own-network.md
      - docs/tutorials/reaction-network.md
  - Guides:
      - docs/your-data.md
      - docs/reading-a-result.md
      - docs/questions.md
      - docs/file-formats.md
      - docs/transfer-entropy.md
      - docs/python.md
      - docs/own-parts.md
      - docs/configuration.md
      - docs/sweeps.md
  - Background:
      - docs/method.md
      - docs/choices.md
      - docs/models.md
      - docs/estimators.md
      - docs/accuracy.md
      - docs/performance.md
      - docs/paper.md
      - docs/retina.md
  - Reference:
      - docs/api.md
      - docs/findings.md
      - docs/results.md
      - docs/glossary.md
      - docs/architecture.md
