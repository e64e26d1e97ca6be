# Each target sets up .venv if it must. Choose its Python with `make PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# Imports are slow without bytecode. pip would write it on one core, and for others' tests too.
COMPILE := $(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib sspm_lib || true

.PHONY: site test notebooks browser-test colab-test lint pins clean
.NOTPARALLEL:

# Pages are always written afresh, so that no warning or stale file outlives its cause.
site: .venv/installed-book
	rm -rf _build/html
	$(BIN)/jupyter-book build . --all --warningiserror --nitpick --keep-going --quiet

test: .venv/installed
	$(BIN)/python -m pytest -n 2 --dist loadfile --durations 10

notebooks: .venv/installed-book
	$(BIN)/python -m booktools.execute

browser-test: site .venv/installed-browser
	$(BIN)/python -m pytest -m browser -n 2

# It builds an environment like Colab's, from COLAB_PYTHON, and runs the notebooks of LECTURES there.
colab-test: .venv/installed
	$(BIN)/python -m pytest -m colab tests/site/test_colab.py

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs uv. It keeps each pin that pyproject.toml still allows; UPGRADE=--upgrade moves them all.
pins:
	uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file constraints.txt $(UPGRADE)

clean:
	rm -rf _build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("This needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed-book: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[book]'
	$(COMPILE)
	touch $@

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[book,test]'
	$(COMPILE)
	touch $@ .venv/installed-book

.venv/installed-browser: .venv/installed
	$(INSTALL) '.[browser]'
	$(COMPILE)
	touch $@
