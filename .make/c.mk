# The C build. Objects go to build/release, and with ASan and UBSan to build/sanitize.

BUILD_PACKAGES := gcc libc6-dev libmicrohttpd-dev libjansson-dev libsqlite3-dev libsodium-dev libnats-dev libmatio-dev libsdp-dev liblapacke-dev libopenblas-dev libnlopt-dev
VECTOR_MATH := $(if $(filter x86_64,$(shell uname -m)),-lmvec)
LIBRARIES := -lmicrohttpd -lsqlite3 -lsodium -lnats -lmatio -ljansson -lnlopt -lsdp -llapacke -lopenblas $(VECTOR_MATH) -lm -pthread

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla
LANGUAGE := -std=c11 -D_GNU_SOURCE -I. -fno-math-errno
SANITIZE := -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all \
	-fno-omit-frame-pointer

find_files = $(sort $(shell find $(1) -name '$(2)' -not -path '*/node_modules/*' 2>/dev/null))
LIBRARY_SOURCES := $(filter-out server/main.c,$(call find_files,engine storage api server,*.c))

.PHONY: build-packages
build-packages:
	@.make/install-packages $(BUILD_PACKAGES)

# $(call embed,NAME,FOLDER,FILES) links FILES in as the table `embedded_NAME` (engine/base/embedded.h).
define embed
LIBRARY_SOURCES += build/embedded/$(1).c
build/embedded/$(1).c: $(3) $(wildcard $(2)) .make/embed
	@mkdir -p $$(@D)
	@.make/embed $(1) $(2) $(3) >$$@
endef
$(eval $(call embed,plants,engine/plants,$(wildcard engine/plants/*.json)))
$(eval $(call embed,examples,api/examples,$(wildcard api/examples/*.json)))
$(eval $(call embed,schemas,api/schemas,$(sort $(wildcard api/schemas/*.json))))
$(eval $(call embed,migrations,storage/migrations,$(sort $(wildcard storage/migrations/*.sql))))

# Only the files named *_avx2.c may hold AVX2 code; their callers check the processor first.
AVX2_FLAGS := $(if $(filter x86_64,$(shell uname -m)),-mavx2 -mfma)
%_avx2.o: FILE_FLAGS += $(AVX2_FLAGS) $(if $(AVX2_FLAGS),-ffp-contract=fast)
# These two passes would merge the tape interpreter's separate jumps back into one.
%/kernel_avx2.o %/kernel_portable.o: FILE_FLAGS += -fno-crossjumping -fno-gcse

# $(call variant,NAME,FLAGS)
define variant
build/$(1)/%.o: %.c | build-packages
	@mkdir -p $$(@D)
	@echo "cc $$< ($(1))"
	@$$(CC) $$(LANGUAGE) $$(WARNINGS) $(2) $$(FILE_FLAGS) -MMD -MP -c $$< -o $$@
build/$(1)/liblooplab.a: $$(LIBRARY_SOURCES:%.c=build/$(1)/%.o)
	@rm -f $$@ && $$(AR) rcsT $$@ $$^
build/$(1)/looplab: build/$(1)/server/main.o build/$(1)/liblooplab.a
	@$$(CC) $(2) $$(LDFLAGS) $$^ $$(LIBRARIES) -o $$@
endef
$(eval $(call variant,release,$$(CFLAGS)))
$(eval $(call variant,sanitize,$$(SANITIZE)))

build/looplab: build/release/looplab
	@cp -f $< $@.new && mv -f $@.new $@
	@echo "built $@"

-include $(call find_files,build/release build/sanitize,*.d)
