# The table of contents, for `dtr report` and for `quarto render`.
book:
  title: When should treatment start?
  chapters:
    - index.qmd
    - chapters/01-data.qmd
    - chapters/02-regimes.qmd
    - chapters/03-weights.qmd
    - chapters/04-aalen-johansen.qmd
    - chapters/05-msm.qmd
    - chapters/06-cross-validation.qmd
    - chapters/07-treated.qmd
    - chapters/08-robustness.qmd
    - chapters/09-methods.qmd
    - chapters/10-reproduce.qmd
    - chapters/11-target-trial.qmd
    - chapters/12-manuscript.qmd

bibliography: references.bib

# Tells `dtr report` to use this book for the params in this folder and its subfolders.
dtrlib: true

# The rest is for Quarto alone. The hooks write dtr-assets/ and make the site work without a network.
project:
  type: book
  output-dir: .quarto/site  # Quarto empties this first. The hooks put a finished site in _site/.
  execute-dir: project
  pre-render: _quarto_hooks.py before
  post-render: _quarto_hooks.py after

jupyter: python3
execute:
  enabled: true  # Or an .ipynb chapter would show the outputs of an earlier study.
  warning: false
  daemon: false

filters:
  - dtr-assets/filter.lua

format:
  html:
    theme: default
    html-table-processing: none
    html-math-method:
      method: mathjax
      url: /dtr-assets/mathjax.js
    include-in-header:
      text: |
        <script src="/dtr-assets/report.js"></script>
        <script src="/dtr-assets/search-index.js" defer></script>
        <link rel="stylesheet" href="/dtr-assets/report.css">
