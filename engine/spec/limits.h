/* The largest definitions that the engine takes. Each is well above real use, and a refusal names it. */
#pragma once

#include <stddef.h>

enum {
    LIMIT_NAME_LENGTH = 64,
    LIMIT_EXPRESSION_LENGTH = 20000,
    LIMIT_EXPRESSION_DEPTH = 100,
    LIMIT_STATES = 1000,
    LIMIT_LINEAR_STATES = 400, /* for methods with dense matrices, whose eigenvalues then take seconds */
    LIMIT_FIELDS = 40,
    LIMIT_CELL_VALUES = 200000,       /* cells times fields */
    LIMIT_GRID_OPERATIONS = 20000000, /* cells times the operations in each */
    LIMIT_INPUTS = 200,
    LIMIT_OUTPUTS = 1000,
    LIMIT_PARAMETERS = 5000,
    LIMIT_TERMS = 5000,
    LIMIT_TABLES = 200,
    LIMIT_POINTS = 100000, /* of a table or a signal */
    LIMIT_SAMPLES = 100000000,
    LIMIT_SUBSTEPS = 100000,
    LIMIT_DELAY_SAMPLES = 1000000,
    LIMIT_HORIZON = 2000, /* of nmpc, and of the delays that it compensates */
    LIMIT_NMPC_STATES = 120,
    LIMIT_SOFT_LIMITS = 200,
    LIMIT_UNKNOWNS = 100, /* of a fit */
    LIMIT_RECORDS = 100,
};

#define LIMIT_CHECK_MEMORY ((size_t)256 << 20)
#define LIMIT_RUN_MEMORY ((size_t)4 << 30)
