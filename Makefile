# Needs Python 3.11 and make. Name another interpreter with `make PYTHON=/path/to/python3.11`.
PYTHON ?= $(shell command -v python3.11 || command -v python3)

# make installs only into .venv, or into the environment that `make VENV=DIR` names. An active
# environment that is already set up for this checkout, as by environment.yml, is used as it is.
VENV   := .venv
ACTIVE := $(if $(filter file,$(origin VENV)),$(shell .ci/active))
BIN    := $(if $(ACTIVE),"$(ACTIVE)",$(VENV))/bin
READY  := $(if $(ACTIVE),,$(VENV)/.installed)

# `make reproduce TIER=full`, `make reproduce ONLY=03 OUT=/tmp/results`
TIER ?= quick
# `make test WORKERS=0` runs the tests in one process.
WORKERS ?= logical
SPREAD  := --numprocesses $(WORKERS) --maxprocesses 8

.PHONY: help install test lint pytest nbval wheel lowest reproduce outputs site lab bench pins

help:  ## list these targets
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile | expand -t 12

install: $(READY)  ## set up .venv with the pinned versions
	@echo The environment is "$(or $(ACTIVE),$(VENV))"

$(VENV)/.installed: requirements.txt pyproject.toml
	@test -x $(BIN)/python || { \
	    $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 is needed")' && \
	    $(PYTHON) -m venv $(VENV); }
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps -r requirements.txt -e .
	@$(BIN)/python -m compileall -q acopf_lib
	@touch $@

test: $(READY)  ## every check: lint, wheel, site, pytest and nbval
	@$(MAKE) --no-print-directory --jobs 2 --keep-going lint wheel site; first=$$?; \
	    $(MAKE) --no-print-directory --jobs 1 --keep-going pytest nbval && exit $$first

lint pytest nbval wheel lowest: export OMP_NUM_THREADS = 1
lint pytest nbval wheel lowest: export OPENBLAS_NUM_THREADS = 1

lint: $(READY)  ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: $(READY)  ## the tests, and the examples in the docs and in docstrings
	$(BIN)/python -m pytest -q $(SPREAD) --dist worksteal

nbval: $(READY)  ## run the notebooks, and compare with their committed outputs
	$(BIN)/python -m pytest -q $(SPREAD) --dist loadfile --nbval --nbval-current-env notebooks

wheel: $(READY)  ## build a wheel, and try it in a new environment outside the checkout
	.ci/wheel $(BIN)/python

lowest: $(READY)  ## the tests, at the lowest versions that pyproject.toml allows
	.ci/lowest $(BIN)/python $(SPREAD) --dist worksteal

reproduce: $(READY)  ## run the notebooks, and write tables/, figures/ and docs/claims.md
	$(BIN)/acopf reproduce --tier $(TIER) $(if $(ONLY),--only $(ONLY)) $(if $(OUT),--out "$(OUT)")

outputs: $(READY)  ## refresh the notebooks' committed outputs
	$(BIN)/python -c 'from acopf_lib.study.reproduce import refresh; refresh("$(ONLY)")'

site: $(READY)  ## build the notebooks and the manual as a static site in site/; a broken link fails
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning -c docs/site -d build/site . site

lab: $(READY)  ## open the notebooks in JupyterLab
	$(BIN)/python -m jupyterlab notebooks

bench: $(READY)  ## the benchmark
	$(BIN)/python -m benchmarks

pins: $(READY)  ## bring requirements.txt into line with pyproject.toml
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-annotate \
	    --custom-compile-command "make pins" --output-file requirements.txt pyproject.toml
