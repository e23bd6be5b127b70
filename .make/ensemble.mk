# The hand-written peers of `make bench-ensemble`. The scalar one must stay scalar.

build/bench/ensemble: build/release/tests/bench/ensemble/peer_scalar.o build/release/tests/bench/ensemble/peer_avx2.o
%/peer_scalar.o: FILE_FLAGS += -fno-tree-vectorize
