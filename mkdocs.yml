# `make docs` builds the manual into site/. It loads nothing from elsewhere.
site_name: bayesmethane
use_directory_urls: false
hooks: [docs/building.py]
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation: { anchors: warn, unrecognized_links: warn, omitted_files: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            force_inspection: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.superfences
nav:
  - Home: index.md
  - My first recording:
      - From files to a sentence: first-recording.md
      - Without a terminal: app.md
  - My instrument:
      - Input files: input-files.md
      - What instruments do to breath: instruments.md
  - A clinic's sheet: clinics.md
  - A study:
      - Plan it: planning.md
      - From a folder to a paper: studies.md
      - Fit it: populations.md
      - Many files, each alone: batches.md
  - What to report: results.md
  - Repeat an analysis: rerun.md
  - The model:
      - Equations: model.md
      - The population model: population-model.md
      - Priors and model files: priors.md
      - Predict and compare: predicting.md
      - Your own PyMC model: own-model.md
      - Gut blood flow: extensions.md
      - SBML and PEtab: export.md
      - Validation: validation.md
      - Performance: performance.md
  - Notebooks:
      - notebooks/1-the-paper.md
      - notebooks/2-uncertainty.md
      - notebooks/3-a-population-study.md
      - notebooks/4-your-own-data-and-model.md
  - Reference:
      - Commands: reference.md
      - Python: python.md
      - The saved format: format.md
      - Changes, and upgrading: CHANGELOG.md
      - Development: development.md
