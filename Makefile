PYTHON ?= python3
export PATH := $(CURDIR)/.venv/bin:$(PATH)
export DVC_NO_ANALYTICS := 1
LOWEST ?= .venv-lowest
INSTALL = .venv/bin/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST = OMP_NUM_THREADS=1 .venv/bin/pytest --numprocesses 2 --dist worksteal
QUICK = algorithms artifacts explorers settings stats envs/test_builtin.py project/test_used_code.py \
	models/select models/test_every_model.py

.PHONY: run lint style types pytest quick test lowest revisions release benchmarks

run: .venv/.run
	.venv/bin/vox set
	.venv/bin/dvc repro

lint: style types

style: .venv/.test
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/lint-imports
	.venv/bin/python -m compileall -q vox_lib  # The tests start hundreds of processes.

types: .venv/.test
	.venv/bin/mypy

pytest: .venv/.test
	$(PYTEST)

# While editing: the tests that need no DVC, workers or browser, and no long run.
quick: lint
	$(PYTEST) $(addprefix tests/,$(QUICK))

# mypy uses one core, so it runs beside the tests.
test: style
	$(MAKE) --no-print-directory --jobs 2 types pytest

# The main job by each kind of learner, on the lowest dependencies that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\([^>]*\)>=\([^,"]*\).*/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --constraint $(LOWEST)/pins.txt .
	cd $(LOWEST) && export PATH="$$PWD/bin:$$PATH" && vox init run --set horizon=2 && cd run \
		&& dvc repro && vox set env.id=FrozenLake-v1 && vox run \
		&& vox set env.id=vox/Smooth-v0 collect.episodes=500 && vox run && vox inspect \
		&& vox plan && vox check && vox run --help && dvc status

# After raising a stage's revision: record what the small runs now write.
revisions: .venv/.test
	OMP_NUM_THREADS=1 .venv/bin/python tests/revisions.py

# Before a release: note the code as unedited, once the small runs bear out its revisions.
release: revisions
	.venv/bin/python -c "from vox_lib.project.code import revisions; revisions.note_release()"

benchmarks: .venv/.rlexplore
	.venv/bin/python -m benchmarks $(ONLY)
	$(if $(ONLY),,.venv/bin/python -m benchmarks.pictures)

# RLeXplore's package pins old versions of much that its bonuses never import.
.venv/.rlexplore: .venv/.benchmarks
	.venv/bin/python -m pip install --quiet --no-deps rllte-core==1.0.1 pynvml==11.5.0 termcolor
	touch $@

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | .venv/bin/python
	$(INSTALL) .
	touch $@

.venv/.test .venv/.benchmarks: .venv/.%: pyproject.toml constraints.txt | .venv/bin/python
	$(INSTALL) '.[test,$*]'
	touch $@
