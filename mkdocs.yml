site_name: jssr
site_description: Stress-strength reliability on JAX
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_bases: false
            show_if_no_docstring: true
            inherited_members: false
            heading_level: 3
            # The constructors of families and named tuples are made at run time, out of its sight.
            # tests/test_docstrings.py checks the arguments against the real signatures.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
nav:
  - Getting started: index.md
  - A worked example: example.md
  - Files and the command line: files.md
  - The engineer's questions: engineering.md
  - Recipes for papers: recipes.md
  - Distributions, and adding one: distributions.md
  - Samples and designs: designs.md
  - Systems and other targets: systems.md
  - Dependent strength and stress: dependence.md
  - Estimators: estimators.md
  - Intervals and tests: choosing.md
  - The pivot interval: pivots.md
  - Checking the model: checking.md
  - Bayes: bayes.md
  - Studies and clusters: studies.md
  - JAX and accelerators: jax.md
  - Extending jssr: extending.md
  - The papers:
      - Overview: papers/index.md
      - Deepthi: papers/deepthi.md
      - Sharma, Singh and Rathi: papers/sharma-singh-rathi.md
      - Hassan and Basheikh: papers/hassan-basheikh.md
      - Rehana and Jayakumar: papers/rehana-jayakumar.md
      - Hassan: papers/hassan-standby.md
  - Performance: performance.md
  - Numerical methods and limits: numerics.md
  - Interface reference: reference.md
  - Architecture: architecture.md
