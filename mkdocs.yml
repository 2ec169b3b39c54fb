# The manual as a site: `mkdocs serve` shows it, and `mkdocs build` writes it to site/.
site_name: mostly
site_description: Infer unknown facts in relational data from weighted rules that can say "most" and "a few".
use_directory_urls: false  # so that the links also work from a folder; search needs a server
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site asks nothing of any other host
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}
extra_css: [site.css]

hooks: [tools/site_hooks.py]
watch: [README.md, CONTRIBUTING.md, src]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.inlinehilite
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 4}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-model.md
      - tutorials/choosing-a-logic.md
      - tutorials/discovering-rules.md
      - tutorials/training-a-network.md
  - Recipes:
      - recipes/matching.md
      - recipes/duplicates.md
      - recipes/labels-on-a-graph.md
      - recipes/knowledge-graphs.md
  - Reference:
      - reference/README.md
      - reference/glossary.md
      - Models and data:
          - reference/language.md
          - reference/data.md
      - Answers:
          - reference/results.md
          - reference/statuses.md
          - reference/explaining.md
          - reference/report.md
          - reference/updating.md
      - Learning:
          - reference/learning.md
          - reference/evaluation.md
          - reference/discovery.md
          - reference/torch.md
      - Interfaces:
          - reference/python.md
          - reference/api.md
          - reference/command-line.md
      - Running:
          - reference/running.md
          - reference/cluster.md
          - reference/checkpoints.md
          - reference/limits.md
      - Other systems:
          - reference/java-psl.md
          - reference/pslpython.md
          - reference/markov-logic-files.md
          - reference/foxpsl.md
          - reference/compatibility.md
          - reference/converting.md
  - Methods:
      - methods/README.md
      - methods/grounding.md
      - methods/lazy-grounding.md
      - methods/convex-solver.md
      - methods/clusters.md
      - methods/soft-quantifiers.md
      - methods/markov-logic.md
      - methods/lifted.md
      - methods/fuzzy-logic.md
      - methods/continuous-marginals.md
      - methods/translations.md
      - methods/learning.md
      - methods/differentiation.md
      - methods/discovery.md
  - Measurements:
      - benchmarks.md
      - paper.md
  - Contributing:
      - CONTRIBUTING.md
      - architecture.md
