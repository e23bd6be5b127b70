# Formatters and linters. A file is tidied again only when it or one of its headers has changed.

C_FOLDERS := engine storage api server tests
C_SOURCES := $(call find_files,$(C_FOLDERS),*.c)
C_FILES := $(C_SOURCES) $(call find_files,$(C_FOLDERS),*.h)

.PHONY: lint lint-c lint-layers format format-c lint-packages
lint: lint-c lint-layers
format: format-c

lint-packages: | test-packages
	@.make/install-packages clang-format clang-tidy

lint-c: $(C_SOURCES:%.c=build/tidy/%.ok) | lint-packages
	@clang-format --dry-run -Werror $(C_FILES)

# From the bottom up. A layer includes nothing from those after it.
LAYERS := $(addprefix engine/,base spec math model signal control loop study) storage api server

lint-layers:
	@set -- $(LAYERS); while layer=$$1; shift; [ $$# -gt 0 ]; do \
		if grep -rnE "#include \"($$(echo "$$*" | tr ' ' '|'))/" $$layer; then \
			echo "$$layer includes a layer above it"; exit 1; fi; done

format-c: | lint-packages
	@clang-format -i $(C_FILES)

# The analyser's default budget of paths a function would take several times as long.
ANALYSER_BUDGET := -Xclang -analyzer-config -Xclang max-nodes=20000

build/tidy/%_avx2.ok: FILE_FLAGS += $(AVX2_FLAGS)
build/tidy/%.ok: %.c .clang-tidy | lint-packages
	@mkdir -p $(@D)
	@$(CC) $(LANGUAGE) $(FILE_FLAGS) -MM -MP -MT $@ -MF $(@:.ok=.d) $<
	@clang-tidy --quiet $< -- $(LANGUAGE) $(FILE_FLAGS) $(ANALYSER_BUDGET) >$@.log 2>&1 || { cat $@.log; exit 1; }
	@touch $@

-include $(call find_files,build/tidy,*.d)
