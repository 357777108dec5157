# From the checkout: conda env create -f environment.yml
name: xemos
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cftime>=1.6.4
  - charset-normalizer>=3.3
  - click>=8.2
  - dask>=2025.1
  - jinja2>=3.1
  - lightgbm>=4.5
  - matplotlib-base>=3.9
  - netcdf4>=1.7.2
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2.2
  - pint>=0.24.4
  - scikit-learn>=1.5
  - scipy>=1.15
  - tqdm>=4.66
  - xarray>=2025.7
  - pip
  - pip:
      - --editable .
