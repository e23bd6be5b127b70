/* /v1/examples: the definitions in api/examples, each named after its file. */
#pragma once

#include "engine/base/buffer.h"

/* Writes the answer of the list route. False if an example is not JSON. */
bool examples_write_list(Buffer *out);
