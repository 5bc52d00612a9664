# Needs Python 3.11 or later and Rust 1.89 or later. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n auto
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python

.PHONY: demo test test-rust test-python test-portable test-install test-oldest lint format build bench bench-quality bench-volume

demo: build
	$(BIN)/twinart demo --overwrite

test: test-rust test-python

test-rust:
	cargo test --release --locked -p twinart

test-python: build .venv/test
	$(PYTEST)

# The Python tests again, without the processor's own vector instructions.
test-portable: build .venv/test
	TWINART_SIMD=portable $(PYTEST) $(PYTEST_ARGS)

test-install: .venv/tools
	scripts/check-install

# The Python tests with every dependency at its lower bound.
test-oldest: .venv/tools
	scripts/check-oldest

lint: build .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	cargo fmt --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps -p twinart

format: .venv/lint
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .
	cargo fmt

bench: build .venv/bench
	$(BIN)/python benches/speed.py

bench-quality: build .venv/bench
	$(BIN)/python benches/quality.py

bench-volume: build
	$(BIN)/python benches/volume.py

build: .venv/tools
	$(BIN)/maturin develop --release --locked --quiet

.venv/tools:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9,<2"
	touch $@

.venv/test .venv/lint .venv/bench: .venv/%: pyproject.toml .venv/tools
	$(BIN)/python -m pip install --quiet --no-compile --group $*
	touch $@
