SHELL := bash
ENTER := . scripts/environment.sh &&

.PHONY: demo test lint setup

demo: setup
	$(ENTER) equipoise run rising_bubble --cells 5 --levels 30 --dt 0.08 --viscosity 0.007 \
		--output results/demo --overwrite
	$(ENTER) equipoise plot results/demo

test: setup
	$(ENTER) python3 -m pytest --numprocesses 2 --dist worksteal

lint: setup
	$(ENTER) python3 -m ruff check . && python3 -m ruff format --check . && python3 -m mypy

setup:
	@bash scripts/setup.sh
