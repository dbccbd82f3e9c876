# conda env create --file environment.yml && conda activate dtrlib && dtr report params/aki.yml
name: dtrlib
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11
  - quarto>=1.7
  - jupyterlab
  - lifelines>=0.30.3
  - pip
  - pip:
      - --editable .
