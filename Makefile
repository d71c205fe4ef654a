# Each target sets up what it needs: system packages, a virtual environment, a meson build.

PYTHON ?= python3
PREFIX ?= /usr/local
BUILD ?= build
DIST ?= dist
VENV ?= .venv
FLANG ?= flang-new-19
# Extra meson options, such as -Dnative=true, and extra arguments for pytest or the benchmarks.
OPTIONS ?=
ARGS ?=

bin := $(abspath $(VENV))/bin
out := $(abspath $(BUILD))
pytest := $(bin)/pytest -n auto
export PYTHON
export PATH := $(bin):$(PATH)

# The tests, examples and benchmarks use the library and the package as installed here.
stage := $(out)/stage
staged := PYTHONPATH=$(stage)/python THALWEG_PREFIX=$(stage) THALWEG_BUILD=$(out)/release

# The programs of the manual and of examples/, which need no Python package.
programs := $(pytest) -m "not slow" -o filterwarnings= \
	tests/fortran/imsl/test_manual_examples.py tests/fortran/test_examples.py

# $(call requirements,FILE) installs FILE into the virtual environment, unless that was done.
requirements = { test -x $(bin)/pip || $(PYTHON) -m venv $(VENV); } && \
	{ cmp -s $(1) $(VENV)/$(1) || { $(bin)/pip install -q -r $(1) && cp $(1) $(VENV)/; }; }

# $(call meson,DIRECTORY,OPTIONS) configures, builds and installs.
meson = $(bin)/meson setup --reconfigure $(1) $(2) $(OPTIONS) >$(1).log 2>&1 || { cat $(1).log; exit 1; }; \
	$(bin)/ninja -C $(1) --quiet && $(bin)/meson install -C $(1) --no-rebuild --quiet

.PHONY: build demo test test-slow test-scipy test-checked test-compiler test-flang test-windows \
	test-aarch64 test-fpm lint bench wheel fpm-archive docs install clean build-tools dev-tools

build: build-tools
	@tools/system-packages python
	@test -d $(VENV)/lib/python*/site-packages/numpy || $(bin)/pip install -q 'numpy>=2.0'
	@$(call meson,$(out)/release,--prefix=$(stage) -Dpython=true \
		-Dpython.platlibdir=$(stage)/python -Dpython.purelibdir=$(stage)/python -Dpython.bytecompile=-1)

demo: build
	$(staged) $(bin)/python examples/python/fit_with_error_bars.py
	$${FC_DEMO:-gfortran} examples/fortran/fit_fortran77.f -o $(out)/demo \
		$$(PKG_CONFIG_PATH=$(stage)/lib/pkgconfig pkg-config --cflags --libs thalweg)
	$(out)/demo

test: dev-tools build
	$(staged) $(pytest) -m "not slow" $(ARGS)

test-slow: dev-tools build
	$(staged) $(pytest) -m slow $(ARGS)

# SciPy's own tests, against our front ends.
test-scipy: dev-tools build
	$(staged) $(bin)/python tools/scipy_tests.py $(ARGS)

# The Fortran tests against a build with run-time checks, in which warnings are errors.
test-checked: dev-tools build
	@$(call meson,$(out)/checked,--prefix=$(out)/checked-stage -Dchecked=true -Doptimization=1 -Ddebug=true)
	$(staged) THALWEG_PREFIX=$(out)/checked-stage THALWEG_BUILD=$(out)/checked \
		$(pytest) -m "not slow" tests/fortran $(ARGS)

# The library built by another compiler, as in `make test-compiler FC=gfortran-11`.
test-compiler: other = $(out)/$(notdir $(FC))
test-compiler: dev-tools
	@export FC=$(FC); $(call meson,$(other),--prefix=$(other)-stage)
	FC=$(FC) THALWEG_PREFIX=$(other)-stage $(programs) $(ARGS)

test-flang: dev-tools
	@tools/system-packages flang
	@$(MAKE) --no-print-directory test-compiler FC=$(FLANG)

# Cross-compiled, and run under Wine or qemu.
test-windows test-aarch64: test-%: dev-tools
	@tools/system-packages $*
	@$(bin)/python tools/cross.py $* $(out)/$*
	@$(call meson,$(out)/$*/build,--prefix=$(out)/$*/stage --cross-file=$(out)/$*/cross.ini)
	FC=$(out)/$*/gfortran THALWEG_PREFIX=$(out)/$*/stage PKG_CONFIG_PATH=$(out)/$*/blas $(programs) \
		tests/fortran/imsl/test_habits.py::test_constants_may_be_passed_for_arguments_that_are_stored_into $(ARGS)

# fpm must be on the path.
test-fpm: fpm-archive
	rm -rf $(out)/fpm && mkdir $(out)/fpm
	tar -xzf $(DIST)/thalweg-*-fpm.tar.gz -C $(out)/fpm --strip-components=1
	cd $(out)/fpm && fpm run --example --flag=-frecursive

lint: dev-tools
	$(bin)/ruff check .
	$(bin)/ruff format --check .
	$(bin)/fortitude check
	$(bin)/mypy

bench: dev-tools build
	@tools/system-packages bench
	$(staged) $(bin)/python benchmarks/run.py $(ARGS)

# A wheel that needs neither a compiler nor a BLAS, for this Python and this version of glibc or later.
wheel: build-tools
	@tools/system-packages python
	@$(call requirements,requirements-wheel.txt)
	@tools/wheel_blas $(out)/blas
	@rm -rf $(out)/wheel
	PKG_CONFIG_PATH=$(out)/blas $(bin)/python -m build --wheel --no-isolation --outdir $(out)/wheel \
		-Csetup-args=-Dwheel_blas=true -Cbuild-dir=$(out)/for-wheel
	$(bin)/auditwheel repair --strip --wheel-dir $(DIST) $(out)/wheel/*.whl

fpm-archive: build-tools
	@mkdir -p $(DIST)
	$(bin)/python tools/fpm_archive.py $(DIST)

docs: build
	@$(call requirements,requirements-docs.txt)
	$(staged) $(bin)/sphinx-build -q -W --keep-going docs $(out)/site

install: build-tools
	@$(call meson,$(out)/library,--prefix=$(abspath $(PREFIX)))
	@echo "Installed. For pkg-config: export PKG_CONFIG_PATH=$(abspath $(PREFIX))/lib/pkgconfig"

clean:
	rm -rf $(BUILD)

build-tools:
	@tools/system-packages build
	@$(call requirements,requirements-build.txt)
	@mkdir -p $(out)

dev-tools: build-tools
	@tools/system-packages test
	@$(call requirements,requirements-dev.txt)
