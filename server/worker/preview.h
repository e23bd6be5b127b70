/* A small definition, run whole in a checking process, and its answer as POST /v1/preview gives it. */
#pragma once

#include "engine/engine.h"

/* Runs checked->resolved and writes the answer, with every `stride`th sample. If that passes a limit of size,
 * `checked` gets an error and `answer` stays empty. */
void preview_run(Checked *checked, size_t stride, const Library *library, Buffer *answer);
