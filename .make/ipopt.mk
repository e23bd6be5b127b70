# IPOPT is the peer of one benchmark, and nothing else needs it.

.PHONY: ipopt-packages
ipopt-packages: | build-packages
	@.make/install-packages coinor-libipopt-dev

build/release/tests/bench/peers/ipopt.o build/tidy/tests/bench/peers/ipopt.ok: | ipopt-packages
build/bench/nmpc: build/release/tests/bench/peers/ipopt.o
build/bench/nmpc: BENCH_LIBRARIES += -lipopt
