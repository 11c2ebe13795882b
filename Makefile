PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
OLDEST := build/minimums

.PHONY: run test lint test-firmware test-raytrace test-gnuradio test-install test-minimums test-compose docs site

run: .venv/.run
	$(BIN)/risemu run $(ARGS)

test: .venv/.test
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for platform in linux darwin win32; do $(BIN)/mypy --platform $$platform --cache-dir .mypy_cache/$$platform || exit; done
	$(BIN)/lint-imports

test-firmware: .venv/.test
	$(MAKE) --always-make -C examples/firmware firmware sanitized cortex-m CFLAGS="-O2 -Werror"
	$(BIN)/pytest tests/firmware

test-raytrace: .venv/.test
	$(INSTALL) --editable '.[raytrace]'
	$(BIN)/pytest tests/raytrace

# GNURADIO_PYTHON names the Python that has GNU Radio, if that is not Debian's.
test-gnuradio: .venv/.test
	$(BIN)/pytest tests/gnuradio

test-install: .venv/.test
	$(BIN)/pytest tests/install

# The oldest versions have wheels only for the oldest Python that pyproject.toml allows.
test-minimums: .venv/.test
	$(PYTHON) -m venv --clear $(OLDEST)
	$(BIN)/python tests/minimums/requirements.py > $(OLDEST)/requirements.txt
	$(OLDEST)/bin/pip install --quiet --disable-pip-version-check --prefer-binary --requirement $(OLDEST)/requirements.txt \
		--editable . hypothesis pytest pytest-asyncio
	NUMBA_CACHE_DIR=$(OLDEST)/kernels $(OLDEST)/bin/pytest tests/minimums tests/protocol/test_codec.py tests/risemu/formats

test-compose: .venv/.test
	RISEMU_BASE=$$(docker/prepare.sh $(BIN)/pip) && export RISEMU_BASE && $(BIN)/pytest tests/compose

docs: .venv/.run
	$(BIN)/python -m docs.generate

site: .venv/.run
	$(INSTALL) --editable '.[docs]'
	$(BIN)/mkdocs build

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit("risemu needs Python 3.11 or later; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[test,lint]'
	touch .venv/.run $@
