# Fuzzing our own parsers. Each tests/fuzz/NAME.c is a libFuzzer target, and `make fuzz-NAME` runs one for
# FUZZ_SECONDS. An input that fails is saved in tests/fuzz/findings/NAME, where `make test` replays it from then on.

FUZZ_SECONDS ?= 600
FUZZ_NAMES := $(basename $(notdir $(wildcard tests/fuzz/*.c)))
FUZZ_SOURCES := $(filter engine/% api/import/% api/body.c %/plants.c,$(filter-out api/plants.c storage/%,$(LIBRARY_SOURCES)))
# Unlike gcc, clang 14 does not say by itself that ASan is on.
FUZZ_FLAGS := $(SANITIZE) -D__SANITIZE_ADDRESS__

.PHONY: fuzz fuzz-packages test-findings $(FUZZ_NAMES:%=fuzz-%) $(FUZZ_NAMES:%=findings-%)

fuzz:
	@for name in $(FUZZ_NAMES); do echo; echo "== $$name"; $(MAKE) fuzz-$$name || exit; done

fuzz-packages: | build-packages
	@.make/install-packages clang libclang-rt-dev

# The mutator is left out of the coverage that guides the search.
COVERAGE := -fsanitize=fuzzer-no-link
build/fuzz/tests/fuzz/support/json_mutator.o: COVERAGE :=

build/fuzz/%.o: %.c | fuzz-packages
	@mkdir -p $(@D)
	@echo "clang $< (fuzz)"
	@clang $(LANGUAGE) $(FUZZ_FLAGS) $(COVERAGE) $(filter -m%,$(FILE_FLAGS)) -MMD -MP -c $< -o $@
build/fuzz/liblooplab.a: $(FUZZ_SOURCES:%.c=build/fuzz/%.o)
	@rm -f $@ && $(AR) rcsT $@ $^
build/fuzz/definitions: build/fuzz/tests/fuzz/support/json_mutator.o
$(FUZZ_NAMES:%=build/fuzz/%): build/fuzz/%: build/fuzz/tests/fuzz/%.o build/fuzz/liblooplab.a
	@clang $(FUZZ_FLAGS) -fsanitize=fuzzer $(LDFLAGS) $(filter %.o,$^) $(filter %.a,$^) $(LIBRARIES) -o $@
-include $(call find_files,build/fuzz,*.d)

build/seeds: tests/fuzz/support/seeds.mjs $(wildcard api/examples/*.json engine/plants/*.json) | node
	@rm -rf $@ && node $< $@

$(FUZZ_NAMES:%=fuzz-%): fuzz-%: build/fuzz/% build/seeds
	@mkdir -p build/corpus/$* tests/fuzz/findings/$*
	@OPENBLAS_NUM_THREADS=1 $< -max_total_time=$(FUZZ_SECONDS) -timeout=60 -max_len=8192 -print_final_stats=1 \
		-dict=build/seeds/$*.dict -artifact_prefix=tests/fuzz/findings/$*/ \
		-report_slow_units=60 -entropic_scale_per_exec_time=1 \
		build/corpus/$* build/seeds/$* tests/fuzz/findings/$*

build/replay/%: build/sanitize/tests/fuzz/%.o build/sanitize/tests/fuzz/support/replay.o build/sanitize/liblooplab.a
	@mkdir -p $(@D)
	@$(CC) $(SANITIZE) $(LDFLAGS) $^ $(LIBRARIES) -o $@

test: test-findings
test-findings: $(FUZZ_NAMES:%=findings-%)
$(FUZZ_NAMES:%=findings-%): findings-%: build/replay/% build/seeds
	@OPENBLAS_NUM_THREADS=1 $< build/seeds/$*/* $(wildcard tests/fuzz/findings/$*/*) 2>$<.log || \
		{ tail -n 60 $<.log; exit 1; }
	@echo "$*: $$(wc -l <$<.log) seeds and findings pass"
