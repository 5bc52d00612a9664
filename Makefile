# Needs Python 3.11 or later and Rust 1.89 or later. Everything else goes into .venv.
PYTHON ?= python3
BIN := .venv/bin
# The workers fill the cores, so idle BLAS threads would only spin in their way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal
# Runs a command, and shows its output only if it fails.
QUIETLY := sh -c 'log=$$("$$@" 2>&1) || { echo "$$log" >&2; exit 1; }' -
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python
# Only the modules that are imported get compiled, and each just once.
export PIP_COMPILE := 0
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-rust test-python test-portable test-install test-oldest lint check-targets format build bench bench-quality bench-calibration bench-misfits bench-cone bench-trust bench-prepare bench-stack bench-volume bench-dense bench-real-size bench-robustness bench-reading bench-retrieval bench-learned bench-paths bench-columns bench-protocols bench-knowledge bench-series bench-invention bench-systems docs pictures weights

demo: build
	@echo "Running the demo"
	@$(BIN)/twinart demo --overwrite

test: test-rust test-python

# With the bindings selected too, the features are those of `build`, whose compiled crate is then reused.
test-rust: build
	cargo test --release --locked -p twinart -p twinart-py
	cargo test --locked -p twinart --features sprs --doc triplets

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
	cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
	RUSTDOCFLAGS="-D warnings" cargo doc --locked --no-deps --all-features -p twinart

check-targets: .venv/tools
	scripts/check-targets

format: .venv/lint
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .
	cargo fmt

bench: build .venv/bench
	$(BIN)/python benches/speed.py

bench-quality: build .venv/bench
	$(BIN)/python benches/quality.py

bench-calibration: build
	$(BIN)/python benches/calibration.py

bench-misfits: build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benches/misfits.py

bench-trust: build .venv/bench
	$(BIN)/python benches/trust.py

bench-cone: build .venv/bench-cone
	$(BIN)/python benches/cone.py

bench-prepare: build .venv/bench
	$(BIN)/python benches/prepare.py

bench-stack: build .venv/bench
	$(BIN)/python benches/stack.py

bench-volume: build
	$(BIN)/python benches/volume.py

bench-dense: build .venv/bench
	$(BIN)/python benches/dense.py

bench-real-size: build target/release-0.3
	$(BIN)/python benches/real_size.py

bench-robustness: build
	$(BIN)/python benches/robustness.py

bench-reading: build .venv/test
	$(BIN)/python benches/reading.py

bench-retrieval: build .venv/bench
	$(BIN)/python benches/retrieval.py

bench-learned: build .venv/bench
	$(BIN)/python benches/learned.py

bench-paths: build .venv/bench-cone
	$(BIN)/python benches/paths.py

bench-columns: build
	$(BIN)/python benches/columns.py

bench-protocols: build
	$(BIN)/python benches/protocols.py

bench-knowledge: build .venv/bench
	$(BIN)/python benches/knowledge.py

bench-series: build
	$(BIN)/python benches/series.py

bench-invention: build
	$(BIN)/python benches/invention.py

bench-systems: build
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benches/systems.py

# The manual as a site, in site/. A broken link or a missing page is an error.
docs: build .venv/docs
	$(BIN)/mkdocs build --strict

# The manual's pictures that no benchmark draws.
pictures: build
	$(BIN)/python manual/pictures.py

# Trains the learned prior anew from its seed, and builds with the result.
weights: build .venv/training
	OPENBLAS_NUM_THREADS=1 $(BIN)/python training/train.py
	$(MAKE) build

# The release that whole commands are timed against.
target/release-0.3: | .venv/tools
	mkdir -p $@-source && git archive faa73de | tar -x -C $@-source
	$(BIN)/python -m pip install --quiet --no-deps --compile --target $@ ./$@-source

build: .venv/tools
	@echo "Building twinart, which takes about two minutes the first time"
	@$(QUIETLY) $(BIN)/maturin develop --release --locked

.venv/tools:
	@echo "Setting up .venv"
	@$(PYTHON) -m venv .venv
	@$(QUIETLY) $(BIN)/python -m pip install "pip>=25.1" "maturin>=1.9,<2"
	@touch $@

.venv/test .venv/docs .venv/lint .venv/bench .venv/bench-cone .venv/training: .venv/%: pyproject.toml .venv/tools
	@echo "Installing the $* tools"
	@$(QUIETLY) $(BIN)/python -m pip install --group $*
	@touch $@
