SHELL := bash
ENTER := . scripts/environment.sh &&

.PHONY: demo test test-ci test-long lint validate setup

demo: setup
	$(ENTER) equipoise run rising_bubble --stepper split --single-precision --output results/demo --overwrite
	$(ENTER) equipoise plot results/demo

test: setup
	$(ENTER) python3 -m pytest --numprocesses 2 --dist worksteal

test-ci: setup
	$(ENTER) python3 -m pytest --numprocesses 2 --dist worksteal -m ci

test-long: setup
	$(ENTER) python3 -m pytest --numprocesses 2 --dist worksteal -m long

lint: setup
	$(ENTER) python3 -m ruff check . && python3 -m ruff format --check . && python3 -m mypy

# make validate [PRESET=quick|medium|paper] [ENTRIES="study-time energy"] [RANKS=2] [RESULTS=DIR]
#               [JOBS=1] [UPDATE=1]
validate: setup
	$(ENTER) python3 scripts/validate.py $(ENTRIES) $(if $(PRESET),--preset $(PRESET)) \
		$(if $(RANKS),--ranks $(RANKS)) $(if $(RESULTS),--results "$(RESULTS)") \
		$(if $(JOBS),--jobs $(JOBS)) $(if $(filter-out 0,$(UPDATE)),--update)

setup:
	@bash scripts/setup.sh
