# The engine, a fit and a batch on each system that users have.
name: Systems
on: [push, pull_request]
permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, macos-15-intel, windows-latest]
        python: ["3.11", "3.12"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[dev]"
      - run: pytest --collect-only --quiet
      - run: pytest tests/test_systems.py tests/runs/test_saving.py tests/solvers tests/scenarios/test_grid.py tests/inference/test_shear.py tests/test_released.py
      - run: tbcalib run India --data bundled --out runs/india
      - run: tbcalib batch India Kenya --data bundled --out runs/two
