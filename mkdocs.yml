site_name: goldstein and cutplane
theme:
  name: material
  font: false
  features: [navigation.sections, search.highlight]
nav:
  - index.md
  - goldstein: [minimize.md, no_gradient.md, fitting.md, constraints.md, certificates.md, control.md]
  - cutplane: [bodies.md, sampling.md, convex.md]
  - Both: [long_runs.md, reference.md, theory.md, architecture.md]
  - Benchmarks: [benchmarks/index.md, benchmarks/goldstein.md, benchmarks/cutplane.md]
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: public
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
