# Everything uses the release profile, so that HiGHS is compiled once.

.PHONY: run test released lint python tools

SYNFAB := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)/release/synfab

run: tools
	cargo run --release --locked -- run --sim

test: tools
	cargo test --release --locked --workspace

# Checks that programs written for each release still work, and that its stored files open.
released: tools
	cargo build --release --locked
	python3 tests/released/check.py "$(SYNFAB)"

lint: tools
	cargo fmt --all --check
	cargo clippy --release --locked --workspace --all-targets -- -D warnings

# Checks the Python code, then points other people's clients and readers at synfab.
python: tools .venv/installed
	cargo build --release --locked
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	MYPYPATH=python/src .venv/bin/mypy --strict python/src benchmarks examples
	PYTHONPATH="$(CURDIR)/python/src" SYNFAB="$(SYNFAB)" .venv/bin/pytest -q tests/python

REQUIREMENTS := $(wildcard tests/python/requirements-*.txt)

.venv/installed: $(REQUIREMENTS)
	python3 -m venv .venv
	.venv/bin/pip install --quiet $(addprefix -r ,$(REQUIREMENTS))
	touch $@

tools:
	@sh scripts/install-tools.sh
