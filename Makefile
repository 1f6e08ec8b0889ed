# Needs Python 3.11 and make. Name another interpreter with `make PYTHON=/path/to/python3.11`.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV   ?= .venv
BIN    := $(VENV)/bin
READY  := $(VENV)/.installed

# `make reproduce TIER=full`, `make reproduce ONLY=03 OUT=/tmp/results`
TIER ?= quick

.PHONY: help install test lint pytest nbval wheel reproduce outputs lab bench pins

help:  ## list these targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile | expand -t 12

install: $(READY)  ## set up .venv with the pinned versions

$(READY): requirements.txt pyproject.toml
	@test -x $(BIN)/python || { \
	    $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 is needed")' && \
	    $(PYTHON) -m venv $(VENV); }
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r requirements.txt -e .
	@$(BIN)/python -m compileall -q acopf_lib
	@touch $@

test: $(READY)  ## every check: the tests on one core, and the notebooks on another
	@$(MAKE) --no-print-directory --jobs 2 --keep-going nbval lint pytest wheel

lint pytest nbval wheel: export OMP_NUM_THREADS = 1
lint pytest nbval wheel: export OPENBLAS_NUM_THREADS = 1

lint: $(READY)  ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: $(READY)  ## the tests, and the examples in docstrings
	$(BIN)/python -m pytest -q

nbval: $(READY)  ## run the notebooks, and compare with their committed outputs
	$(BIN)/python -m pytest -q --nbval --nbval-current-env notebooks

wheel: $(READY)  ## build a wheel, and try it in a new environment outside the checkout
	.ci/wheel $(BIN)/python

reproduce: $(READY)  ## run the notebooks, and write tables/, figures/ and docs/claims.md
	$(BIN)/acopf reproduce --tier $(TIER) $(if $(ONLY),--only $(ONLY)) $(if $(OUT),--out "$(OUT)")

outputs: $(READY)  ## refresh the notebooks' committed outputs
	$(BIN)/python -c 'from acopf_lib.study.reproduce import refresh; refresh("$(ONLY)")'

lab: $(READY)  ## open the notebooks in JupyterLab
	$(BIN)/python -m jupyterlab notebooks

bench: $(READY)  ## the benchmark
	$(BIN)/python -m benchmarks

pins: $(READY)  ## bring requirements.txt into line with pyproject.toml
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate \
	    --custom-compile-command "make pins" --output-file requirements.txt pyproject.toml
