PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs verify benchmark

demo: .venv/.installed
	$(BIN)/jaxsfs demo

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-dev
	$(BIN)/mkdocs build --strict

verify: .venv/.installed-peers
	$(BIN)/python verification/run.py

benchmark: .venv/.installed-peers
	$(BIN)/python benchmarks/spectra.py docs/figures/error-against-time.png
	$(BIN)/python benchmarks/tables.py
	$(BIN)/python benchmarks/joint.py
	$(BIN)/python benchmarks/joint_selection.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/batches.py
	$(BIN)/python benchmarks/banded_forms.py
	$(BIN)/python benchmarks/vcf.py
	$(BIN)/python benchmarks/saf.py
	$(BIN)/python benchmarks/papers_scheme.py
	$(BIN)/python benchmarks/fits.py
	$(BIN)/python benchmarks/joint_fits.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
