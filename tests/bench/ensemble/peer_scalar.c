/* One run after another, in plain C. */
#include "tests/bench/ensemble/peers.h"

typedef double Value;
enum { WIDTH = 1, GROUP = 1 };
#define PEER peer_scalar
#define root sqrt
#include "tests/bench/ensemble/peer_body.inc"
