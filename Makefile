.PHONY: demo test lint bench pins clean

demo:
	@scripts/env drbcbf demo spacecraft

test: lint
	scripts/env python -m pytest

lint:
	scripts/env python -m ruff check .
	scripts/env python -m ruff format --check .
	scripts/env python -m mypy
	scripts/env lint-imports

bench:
	scripts/env python -m benchmarks

# Resolves requirements/*.in again, keeping the versions that still fit. Needs uv.
pins:
	uv pip compile --quiet --universal --python-version 3.10 --generate-hashes --no-annotate \
		--custom-compile-command 'make pins' --output-file requirements/pinned.txt requirements/*.in

clean:
	rm -rf .venv build install log dist *.egg-info
