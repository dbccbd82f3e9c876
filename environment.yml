# conda env create --file environment.yml && conda activate dtrlib
# Then `dtr report params/aki.yml`, `quarto render` and `python tasks.py test` all run in it.
name: dtrlib
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11,<3.14
  - quarto>=1.7
  - pip
  - pip:
      - --requirement requirements.txt
      - --editable .
      - jupyterlab
