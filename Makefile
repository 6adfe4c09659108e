PG_CONFIG ?= pg_config
OUT ?= out
PYTHON ?= /usr/bin/python3

# These are expanded late, since `make setup` may be what installs pg_config.
PG_CONFIG_PATH = $(shell command -v '$(PG_CONFIG)')
PG_MAJOR = $(shell '$(PG_CONFIG)' --version | sed -E 's/^[^0-9]*([0-9]+).*/\1/')
FEATURES = --no-default-features --features pg$(PG_MAJOR)
CARGO = PGRX_PG_CONFIG_PATH='$(PG_CONFIG_PATH)' cargo
STAGE = $(or $(CARGO_TARGET_DIR),target)/stage

export PG_CONFIG OUT FIELD PERFORMANCE DEM
export DGGS_STAGE = $(abspath $(STAGE))
export PYTHONPATH = $(CURDIR)/scripts

.PHONY: demo test test-peers bench lint install docs setup stage

demo: setup
	@$(PYTHON) scripts/demo.py --check
	@$(MAKE) --no-print-directory stage
	@$(PYTHON) scripts/demo.py

test: stage
	@scripts/setup.sh test
	@$(PYTHON) scripts/run_tests.py

test-peers: stage
	@scripts/setup.sh test peers
	@$(PYTHON) scripts/run_tests.py --peers

bench: stage
	@scripts/setup.sh test peers
	@$(PYTHON) benches/run.py $(ONLY)

docs: stage
	@scripts/setup.sh test
	@$(PYTHON) scripts/reference.py > docs/reference.md

lint: setup
	@scripts/setup.sh lint
	cargo fmt --all --check
	$(CARGO) clippy --workspace --all-targets $(FEATURES) -- -D warnings
	shellcheck .ci/run scripts/*.sh
	target/linters/bin/ruff check .
	target/linters/bin/ruff format --check .
	target/linters/bin/mypy

install:
	@scripts/setup.sh build
	@$(MAKE) --no-print-directory install-built

.PHONY: install-built
install-built:
	$(CARGO) pgrx install --release --pg-config '$(PG_CONFIG_PATH)' $(FEATURES)

setup:
	@scripts/setup.sh build server

# Lays the extension out under target/, where throwaway clusters find it. Nothing is installed.
stage: setup
	@$(CARGO) pgrx package --pg-config '$(PG_CONFIG_PATH)' $(FEATURES) --out-dir '$(STAGE)' >&2
