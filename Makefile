PYTHON ?= python3
POLICY ?= adaptive
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt
export PATH := $(BIN):$(PATH)

.PHONY: demo kernels test test-slow test-long test-bounds test-lowest cpp ns3 bench fuzz soak lint stubs baseline pins clean

demo: $(VENV)/.product
	"$(BIN)/dca-scheduler" --compile-only --warm-only cells & \
		"$(BIN)/dca-sim" run paper --report out/demo.html && wait $$!
	"$(BIN)/dca-sim" run nr --report out/demo-nr.html

kernels: $(VENV)/.product
	"$(BIN)/dca-scheduler" --compile-only

test: $(VENV)/.test kernels
	"$(BIN)/pytest" -n 3 -m 'not slow' $(PYTEST_FLAGS)

test-slow: test-long test-bounds

# Whole experiments, Sionna, C++ and ns-3.
test-long: $(VENV)/.test $(VENV)/.sionna kernels cpp
	"$(BIN)/pytest" -n 2 -m slow $(PYTEST_FLAGS)

# The kernels again, with bounds checks on. Some of these tests must compile them first.
test-bounds: $(VENV)/.test
	NUMBA_BOUNDSCHECK=1 "$(BIN)/pytest" tests/scheduler -m 'not slow' $(PYTEST_FLAGS) \
		--timeout 900 -o faulthandler_timeout=1000 \
		--ignore tests/scheduler/server --ignore tests/scheduler/metrics --ignore tests/scheduler/kernels

# The demo's two cells, on the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > build/lowest.txt
	build/lowest/bin/pip install --quiet --disable-pip-version-check --no-compile -c build/lowest.txt .
	build/lowest/bin/dca-sim run paper --report build/lowest/paper.html
	build/lowest/bin/dca-sim run nr --uses 400 --report build/lowest/nr.html

cpp:
	cmake -S sim_client/cpp -B build/cpp -DCMAKE_CXX_FLAGS=-O1
	cmake --build build/cpp --parallel 2

ns3: $(VENV)/.product cpp
	@test -x build/cpp/ns3_cell || { echo "ns-3 is missing; see docs/integration.md"; exit 1; }
	"$(BIN)/python" sim_client/cpp/ns3/run.py build/cpp/ns3_cell --policy=$(POLICY) $(NS3_FLAGS)

fuzz: $(VENV)/.test $(VENV)/.fuzz
	"$(BIN)/python" -m tests.fuzz.$(TARGET) -max_total_time=$(or $(SECONDS),600)

soak: $(VENV)/.test kernels cpp
	SOAK_SECONDS=$(or $(SECONDS),600) SOAK_SEED=$(or $(SEED),1) "$(BIN)/pytest" -s tests/deploy/test_soak.py \
		--timeout 0 -o faulthandler_timeout=0

bench: $(VENV)/.product
	"$(BIN)/python" -m benchmarks $(ONLY)

lint: $(VENV)/.lint $(VENV)/.protoc
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"
	"$(BIN)/buf" lint proto
	rm -rf build/stubs && mkdir -p build/stubs
	$(call generate,build/stubs)
	for stub in build/stubs/dca/v1/*; do cmp $$stub proto/dca/v1/$${stub##*/} || exit 1; done

generate = PYTHONPATH="$(VENV)/protoc" "$(BIN)/python" -m grpc_tools.protoc -Iproto proto/dca/v1/*.proto \
	--python_out=$(1) --grpc_python_out=$(1) --mypy_out=quiet:$(1) --mypy_grpc_out=quiet:$(1)

stubs: $(VENV)/.lint $(VENV)/.protoc
	$(call generate,proto)

# At a release: store all that later ones must keep.
baseline: $(VENV)/.test kernels
	"$(BIN)/python" -m tests.release.baseline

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

# The oldest generator that we support, since stubs refuse an older runtime. It is kept apart,
# or it would hold the environment's protobuf back too.
$(VENV)/.protoc: $(VENV)/.product
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-deps --upgrade \
		--target "$(VENV)/protoc" grpcio-tools==1.71.0
	touch $@

# PyTorch's default build for Linux brings gigabytes of CUDA. To avoid it, name an index with the
# CPU build in TORCH_FLAGS, or in pip's own configuration.
$(VENV)/.sionna: $(VENV)/.product
	$(INSTALL) $(TORCH_FLAGS) torch==2.13.0
	$(INSTALL) -e '.[sionna]' sionna-no-rt==2.2.0
	touch $@

$(VENV)/.%: $(VENV)/.product
	$(INSTALL) -e '.[$*]'
	touch $@
