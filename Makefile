PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt
export PATH := $(BIN):$(PATH)

.PHONY: demo test bench lint stubs pins clean

demo: $(VENV)/.product
	"$(BIN)/dca-sim" run paper --report out/demo.html

test: $(VENV)/.test
	"$(BIN)/dca-scheduler" --compile-only
	"$(BIN)/pytest" -n 2 --dist loadfile $(PYTEST_FLAGS)

bench: $(VENV)/.product
	"$(BIN)/python" -m benchmarks $(ONLY)

lint: $(VENV)/.lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"
	"$(BIN)/buf" lint proto
	rm -rf build/stubs && mkdir -p build/stubs
	$(call generate,build/stubs)
	for stub in build/stubs/dca/v1/*; do cmp $$stub proto/dca/v1/$${stub##*/} || exit 1; done

generate = "$(BIN)/python" -m grpc_tools.protoc -Iproto proto/dca/v1/scheduler.proto \
	--python_out=$(1) --grpc_python_out=$(1) --mypy_out=quiet:$(1) --mypy_grpc_out=quiet:$(1)

stubs: $(VENV)/.lint
	$(call generate,proto)

# Pins the newest versions that pyproject.toml allows.
pins:
	$(PYTHON) -m venv --clear build/pins
	build/pins/bin/pip install --quiet '.[test,lint]'
	build/pins/bin/pip list --format freeze --exclude dca-scheduler --exclude pip \
		--exclude setuptools > constraints.txt

clean:
	rm -rf $(VENV) build dist out

$(VENV)/.product: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/.%: $(VENV)/.product
	$(INSTALL) -e '.[$*]'
	touch $@
