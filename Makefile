.PHONY: demo test test-jazzy test-jazzy-quick lint bench pins clean

demo:
	@scripts/env drbcbf demo spacecraft

# A third worker keeps two cores busy while tests wait on real time.
test: lint
	scripts/env python -m pytest --numprocesses 3 --dist loadfile

# The nodes on a second ROS, with NumPy 1.x and the lowest solvers that are admitted. CI runs the quick part.
JAZZY = DRBCBF_WHEELS=jazzy scripts/env python -m pytest
test-jazzy:
	$(JAZZY) test/nodes test/bringup test/cli/test_demo.py test/core/test_qp.py

test-jazzy-quick:
	$(JAZZY) test/core/test_qp.py test/nodes -k 'test_qp or live_run or namespaced or manager'

lint:
	scripts/env python -m ruff check .
	scripts/env python -m ruff format --check .
	scripts/env python -m mypy
	scripts/env lint-imports

bench:
	scripts/env python -m benchmarks

# Resolves the .in files under requirements/ again, keeping the versions that still fit. Needs uv.
PIN = uv pip compile --quiet --universal --python-version 3.10 --generate-hashes --no-annotate \
	--custom-compile-command 'make pins' --output-file
pins:
	$(PIN) requirements/pinned.txt requirements/*.in
	$(PIN) requirements/jazzy/pinned.txt requirements/jazzy/*.in

clean:
	rm -rf .venv build install log dist *.egg-info
