PARAMS ?= params/aki.yml
PYTHON ?= python3

.PHONY: report test lowest lock

report:
	$(PYTHON) tasks.py report "$(PARAMS)"

test lowest lock:
	$(PYTHON) tasks.py $@
