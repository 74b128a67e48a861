PYTHON ?= python3
BIN := .venv/bin
DEMO := build/demo
LOWEST := build/lowest
SITE := build/site
MODELS := build/huggingface

.PHONY: demo test test-fast test-lowest lint docs dev bench

demo: .venv/has-core
	$(BIN)/python examples/digits.py $(DEMO)
	$(BIN)/distlm cluster $(DEMO)/digits.csv -o $(DEMO)/run --overwrite
	$(BIN)/distlm report $(DEMO)/run
	$(BIN)/distlm score $(DEMO)/run $(DEMO)/digits.truth.tsv

test: .venv/has-test
	@$(MAKE) --silent $(MODELS)/fetched || echo "The embedding model could not be fetched."
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder

test-fast: .venv/has-test
	$(BIN)/pytest --fast -n 2 --dist loadgroup --no-loadscope-reorder

# Its kernels are kept apart, since two versions of Numba would overwrite each other's.
test-lowest: $(LOWEST)/installed
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels $(LOWEST)/bin/pytest tests/lowest.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# A link to a missing page, heading or file is a warning, and any warning fails the build.
docs: .venv/has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . $(SITE)
	cp $(SITE)/README.html $(SITE)/index.html

dev: .venv/has-dev .venv/has-test $(MODELS)/fetched

bench: .venv/has-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/embeddings.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "distlm needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(LOWEST)/installed: pyproject.toml .ci/lowest.py | $(BIN)/python
	$(BIN)/python -m venv --clear $(LOWEST)
	$(BIN)/python .ci/lowest.py >$(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --constraint $(LOWEST)/pins.txt --editable . pytest
	@touch $@

# What examples/texts_to_topics.ipynb embeds with. The tests themselves fetch nothing.
$(MODELS)/fetched: | .venv/has-test
	HF_HOME=$(MODELS) $(BIN)/python -c 'from huggingface_hub import hf_hub_download as get; [get("Xenova/all-MiniLM-L6-v2", name) for name in ("tokenizer.json", "onnx/model_quantized.onnx")]'
	@touch $@

.venv/has-core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	@touch $@ .venv/has-core .venv/has-docs

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	@touch $@ .venv/has-core
