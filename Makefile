# Every target sets up .venv first: over a sourced ROS 2 if there is one, else with ROS's wheels.

PYTHON := .venv/bin/python
PYTEST := pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# The wheels set this once their library path is in place. It must not leak between environments.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
# The tests start hundreds of processes, which should not each parse the sources.
unexport PYTHONDONTWRITEBYTECODE
# What depends on the version of a library or of rclpy. HUMBLE_TESTS=test runs them all.
HUMBLE_TESTS := $(addprefix test/,common config control estimation examples models sensors systems \
    compiled/test_accelerate.py::test_the_compiled_inertial_filter_needs_no_scipy \
    inertial/test_inertial_maths.py offline/bags offline/replay nodes/test_filter_start.py \
    nodes/test_lqg_node.py)
BENCHMARKS := $(basename $(notdir $(sort $(wildcard benchmarks/[a-z]*.py))))

.PHONY: setup demo test test-humble test-jazzy lint bench

setup:
	@bash tools/setup.sh .venv

demo: setup
	$(PYTHON) -m kalman_ros demo car

test: setup
	$(PYTHON) -m $(PYTEST) $(PYTEST_ARGS)

test-humble:
	@bash tools/setup.sh .venv-humble humble
	.venv-humble/bin/python -m $(PYTEST) $(HUMBLE_TESTS) $(PYTEST_ARGS)

test-jazzy:
	@bash tools/setup.sh .venv-jazzy jazzy
	.venv-jazzy/bin/python -m $(PYTEST) test/nodes $(PYTEST_ARGS)

lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	.venv/bin/lint-imports --no-cache

# A missed target fails the run, but only after every table is printed.
bench: setup
	$(PYTHON) -m pip install --quiet mujoco
	@status=0; for name in $(BENCHMARKS); do \
	    echo; echo "benchmarks/$$name.py"; $(PYTHON) benchmarks/$$name.py || { echo "FAILED: $$name"; status=1; }; \
	done; exit $$status
