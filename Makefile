PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-bounds test-release test-windows lint bench soak

.venv/ready-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

demo: .venv/ready-plot
	$(BIN)/pepstream demo

test: .venv/ready-test
	$(BIN)/python -m pytest -n 2 --dist loadfile

# The kernels check no bounds. This compiles them with the checks, apart from the usual compiled code.
test-bounds: .venv/ready-test
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=build/bounds $(BIN)/python -m pytest -n 2 --dist loadfile \
		tests/engine/index tests/engine/database tests/engine/confidence/test_kernel.py tests/engine/search tests/engine/methods

test-release: .venv/ready-test
	$(BIN)/python -m pytest -n 2 -m release tests/test_release.py

# Windows' Python and wheels under Wine. It needs wine and micromamba, and is not part of CI.
test-windows: .venv/ready-test
	tests/windows/wine.sh

# mypy and import-linter do not follow the package-dir mapping, so they see the packages through links.
lint: .venv/ready-lint
	mkdir -p build/src/pepstream
	for package in engine adapters service; do ln -sfn ../../../$$package build/src/pepstream/$$package; done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	MYPYPATH=build/src $(BIN)/mypy -p pepstream
	PYTHONPATH=build/src $(BIN)/lint-imports

# Peers that need environments of their own. mokapot 0.10 needs numpy 1, and so Python 3.12 at most.
build/mokapot:
	$(PYTHON) -m venv $@ && $@/bin/pip install --quiet mokapot==0.10.0 'numpy<2' 'pandas<3' || (rm -rf $@; false)

build/openms:
	$(PYTHON) -m venv $@ && $@/bin/pip install --quiet pyopenms==3.6.0 psm_utils==1.5.5 || (rm -rf $@; false)

build/quantities:
	$(PYTHON) -m venv $@ && $@/bin/pip install --quiet biosaur2==0.3.4 pyopenms==3.5.0 || (rm -rf $@; false)

build/amounts:
	$(PYTHON) -m venv $@ && $@/bin/pip install --quiet directlfq==0.3.3 pymsstats alphabase || (rm -rf $@; false)

build/sage:
	$(PYTHON) -m venv $@ && $@/bin/pip install --quiet sagepy==0.4.6 pyteomics psims lxml || (rm -rf $@; false)

BENCHMARKS ?= speed spaces instruments long_run pages readers timstof store client identifications entrapment coisolation \
	inspection live_inference quantities amounts project quality methods scheduling feedback

bench: .venv/ready-test build/sage build/quantities build/amounts
	for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m tests.benchmarks.$$name || exit; done

soak: .venv/ready-test
	$(BIN)/python -m pytest -m soak --timeout 7200
