# tbcalib with sunode, which pip cannot install. In this folder: conda env create --file environment.yml
name: tbcalib
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - sunode>=0.6
  - sundials<6 # sunode does not work with later ones.
  - pip
  - pip:
      - .
