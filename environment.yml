# From the root of the checkout: conda env create && conda activate acopf
name: acopf
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - -r requirements.txt
      - -e .
