/* Datasets for tests. */
#pragma once

#include "engine/base/arena.h"
#include "engine/engine.h"

/* `logs` is {id: {column: [values]}}, and a column called "t" is the time. */
Library *library_of(Arena *arena, json_t *logs);
