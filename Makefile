# Each target sets up all it needs in .venv. The build is editable, so imports rebuild the kernels.
PYTHON ?= python3
# Options for the build, such as -Csetup-args=-Dwerror=true.
BUILD ?=
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
PIP := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check

.PHONY: install demo test lint docs bench

install: .venv/built

demo: .venv/has-demo
	@"$(BIN)/python" examples/demo.py

test: .venv/has-all .venv/has-test
	"$(BIN)/python" -m pytest $(ARGS)

lint: .venv/has-all .venv/has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" src/*.pyx mddfast/*.pxd examples/backend_user/*.pyx
	"$(BIN)/mypy"

docs: .venv/has-docs
	"$(BIN)/mkdocs" build --strict

bench: .venv/has-all .venv/has-bench
	mkdir -p bench/results
	"$(BIN)/python" -m pytest bench --benchmark-json=bench/results/results.json $(ARGS)
	"$(BIN)/python" bench/plot_scaling.py bench/results/results.json bench/results/scaling.png

.venv/built: pyproject.toml
	test -x "$(BIN)/python" || $(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	$(PIP) --group build
	NINJA="$(BIN)/ninja" $(PIP) --no-build-isolation $(BUILD) --editable .
	touch $@

.venv/has-all: .venv/built
	NINJA="$(BIN)/ninja" $(PIP) --no-build-isolation $(BUILD) --editable ".[all]"
	touch $@

.venv/has-%: .venv/built
	$(PIP) --group $*
	touch $@
