site_name: raytl
site_description: Cross-subject EEG emotion recognition
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, storage/README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: mkdocs
  highlightjs: false  # it would come from another host
  navigation_depth: 3

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            force_inspection: true  # the networks' constructors are made at import
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - Tutorials:
      - docs/tutorials/first-study.md
      - docs/tutorials/emotion-study.md
      - docs/tutorials/own-network.md
      - docs/tutorials/headset.md
  - Data:
      - docs/inputs.md
      - docs/recordings.md
      - docs/labels.md
      - docs/datasets.md
      - docs/features.md
      - docs/quality.md
  - Studies:
      - docs/evaluation.md
      - docs/selection.md
      - docs/tuning.md
      - docs/studies.md
      - docs/papers.md
      - docs/report.md
      - docs/cluster.md
  - A new person:
      - docs/models.md
      - docs/live.md
  - Methods:
      - docs/choosing.md
      - docs/methods/auto.md
      - docs/methods/tangent.md
      - docs/methods/baselines.md
      - docs/methods/tca-kpca.md
      - docs/methods/ms-stm.md
      - docs/methods/wganda.md
      - docs/methods/jda.md
      - docs/methods/flada.md
      - docs/methods/dgcnn.md
      - docs/methods/iag.md
      - docs/methods/r2g-stnn.md
      - docs/methods/mups.md
      - docs/methods/eegnet.md
      - docs/methods/ms-mda.md
      - docs/methods/pr-pl.md
      - docs/methods/not-included.md
  - Reference:
      - docs/glossary.md
      - docs/python.md
      - docs/api.md
      - docs/results.md
      - docs/performance.md
      - storage/README.md
      - CONTRIBUTING.md
