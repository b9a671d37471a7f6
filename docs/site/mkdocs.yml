# build.py supplies the pages.
site_name: mlpws
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [docs/site/style.css]
extra:
  polyfills: [docs/site/iframe-worker.js]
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
  - offline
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
  - A recording:
      - docs/tutorials/neuron.md
      - docs/tutorials/coupled.md
      - docs/your-data.md
      - docs/transfer-entropy.md
  - Many signals:
      - docs/tutorials/network.md
      - docs/connectivity.md
  - A table of doses:
      - docs/tutorials/doses.md
      - docs/tracked-cells.md
  - A model of your own:
      - docs/tutorials/reaction-network.md
      - docs/published-models.md
      - docs/tutorials/own-network.md
      - docs/tutorials/langevin.md
      - docs/mechanisms.md
      - docs/own-parts.md
  - The result:
      - docs/reading-a-result.md
      - docs/tightness.md
      - docs/encoding.md
      - docs/questions.md
      - docs/capacity.md
  - Reference:
      - docs/file-formats.md
      - docs/python.md
      - docs/api.md
      - docs/configuration.md
      - docs/sweeps.md
      - docs/results.md
      - docs/glossary.md
      - CHANGELOG.md
  - Background:
      - docs/method.md
      - docs/choices.md
      - docs/estimators.md
      - docs/accuracy.md
      - docs/paper.md
      - docs/retina.md
      - docs/architecture.md
