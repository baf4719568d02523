# conda env create --file environment.yml && conda activate qhlib
# The dependencies are those of pyproject.toml, at the versions of requirements.lock.
name: qhlib
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint requirements.lock
      - --editable .[dev]
