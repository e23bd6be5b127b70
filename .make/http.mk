# The HTTP tests: each tests/http/NAME.test.mjs drives the real program over loopback; `make http-NAME` runs one.
# With VARIANT=sanitize or VARIANT=threads the program is the one built with ASan and UBSan, or with TSan.

HTTP_NAMES := $(patsubst tests/http/%.test.mjs,%,$(wildcard tests/http/*.test.mjs))
HTTP_PROGRAM := $(if $(VARIANT),build/$(VARIANT)/looplab,build/looplab)
HTTP_PACKAGES := curl openssl sqlite3 python3-scipy python3-matplotlib jq

.PHONY: test-http test-threads http-packages $(HTTP_NAMES:%=http-%)
test: test-http
test-http: $(HTTP_NAMES:%=http-%)

http-packages: | node
	@.make/install-packages $(HTTP_PACKAGES)

# The output is held back so that suites running side by side do not interleave.
$(HTTP_NAMES:%=http-%): http-%: tests/http/%.test.mjs $(HTTP_PROGRAM) | http-packages
	@mkdir -p build/http
	@LOOPLAB=$(HTTP_PROGRAM) node --test-reporter=spec $< >build/http/$*.log 2>&1; \
		status=$$?; cat build/http/$*.log; exit $$status

THREAD_SANITIZE := -O1 -g1 -fsanitize=thread
$(eval $(call variant,threads,$$(THREAD_SANITIZE)))
build/threads/looplab: build/threads/build/embedded/web.o
-include $(call find_files,build/threads,*.d)

test-threads:
	@$(MAKE) VARIANT=threads $(addprefix http-,experiments series events queue shards routes access limits sizes faults rigs datasets cluster)
