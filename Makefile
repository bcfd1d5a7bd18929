PYTHON ?= python3
VENV ?= .venv
RELEASE ?= f304a4a
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet
CPP := $(shell find csrc bench tests -name '*.cpp' -o -name '*.hpp')

.PHONY: demo test docs figures lint format bench bench-release fuzz check-builds

demo: $(VENV)/.built
	$(BIN)/python examples/demo.py

test: $(VENV)/.dev $(VENV)/.built
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(ARGS)

# mypy cannot follow the mapping of kernels/ into the package, so it checks a staged copy.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/lint-imports --no-cache
	rm -rf build/typed && mkdir -p build/typed
	cp -r thoi_fast build/typed/ && cp -r kernels build/typed/thoi_fast/
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache thoi_fast

docs: $(VENV)/.dev $(VENV)/.built
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site

# Draws the tutorials' figures anew.
figures: $(VENV)/.dev $(VENV)/.built
	THOI_FAST_FIGURES=1 $(BIN)/python -m pytest -q tests/test_docs.py -k tutorial

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only --quiet .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(CPP)

bench: $(VENV)/.dev $(VENV)/.built $(VENV)/thoi-0.2.38
	$(BIN)/python -m bench --old-thoi $(VENV)/thoi-0.2.38 $(ARGS)

bench-release: $(VENV)/.dev $(VENV)/.built $(VENV)/released-$(RELEASE)
	$(BIN)/python -m bench --released $(VENV)/released-$(RELEASE) $(ARGS)

fuzz: $(VENV)/.dev $(VENV)/.built
	$(PIP) atheris==3.0.0
	PYTHONPATH=tests $(BIN)/python -m fuzz $(ARGS) build/fuzz

check-builds: $(VENV)/.dev
	PYTHON=$(abspath $(BIN))/python bash .ci/builds $(ARGS)

$(VENV)/.demo: requirements/demo.txt
	$(PYTHON) -m venv $(VENV)
	$(PIP) -r requirements/demo.txt
	touch $@

$(VENV)/.dev: $(VENV)/.demo requirements/dev.txt
	$(PIP) torch==2.13.0
	$(PIP) -r requirements/dev.txt
	touch $@

$(VENV)/.built: $(VENV)/.demo pyproject.toml setup.py $(filter csrc/%,$(CPP))
	$(PIP) --no-deps --no-build-isolation --editable .
	touch $@

$(VENV)/thoi-0.2.38: | $(VENV)/.demo
	$(PIP) --no-deps --target $@ thoi==0.2.38

$(VENV)/released-%: | $(VENV)/.demo
	$(PIP) --no-deps --no-build-isolation --target $@ git+file://$(CURDIR)@$*
