PARAMS ?= params/aki.yml
PYTHON ?= python3

.PHONY: report test quick lowest lock

report:
	$(PYTHON) tasks.py report "$(PARAMS)"

test quick lowest lock:
	$(PYTHON) tasks.py $@
