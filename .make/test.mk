# The test suites. Each tests/unit/test_NAME.c is a cmocka program; `make unit-NAME` runs one.

UNIT_NAMES := $(patsubst tests/unit/test_%.c,%,$(wildcard tests/unit/test_*.c))
UNIT_SUPPORT := $(patsubst %.c,build/sanitize/%.o,$(wildcard tests/unit/support/*.c))

.PHONY: test test-unit test-packages $(UNIT_NAMES:%=unit-%)
test: test-unit
test-unit: $(UNIT_NAMES:%=unit-%)

test-packages: | build-packages
	@.make/install-packages libcmocka-dev

$(UNIT_SUPPORT) $(UNIT_NAMES:%=build/sanitize/tests/unit/test_%.o): | test-packages

build/unit/%: build/sanitize/tests/unit/test_%.o $(UNIT_SUPPORT) build/sanitize/liblooplab.a
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(LDFLAGS) $^ -lcmocka $(LIBRARIES) -o $@

# The output is held back so that suites running side by side do not interleave.
$(UNIT_NAMES:%=unit-%): unit-%: build/unit/%
	@OPENBLAS_NUM_THREADS=1 $< >$<.log 2>&1; status=$$?; cat $<.log; exit $$status
