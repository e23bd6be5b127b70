# make          build build/looplab          make test    run every test
# make run      build and serve              make lint    formatters, linters and type checks
# make bench    measure against the peers    make format  rewrite the sources in the house style
# make install  copy it to PREFIX            make deb     build a Debian package
# make fuzz     fuzz the parsers
#
# Each of these first installs the Debian packages that it needs and that are missing.

MAKEFLAGS += --no-builtin-rules --no-print-directory
ifeq ($(MAKELEVEL)$(filter -j%,$(MAKEFLAGS)),0)
MAKEFLAGS += -j$(shell nproc)
endif
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all run reference clean

all: build/looplab

include .make/c.mk
include $(filter-out .make/c.mk,$(sort $(wildcard .make/*.mk)))

run: build/looplab
	build/looplab serve $(ARGS)

reference: build/looplab
	@node .make/reference.mjs

clean:
	rm -rf build
