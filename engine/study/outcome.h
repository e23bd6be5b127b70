/* How a run has ended. */
#pragma once

#include <jansson.h>

typedef struct Outcome {
    json_t *result;   /* NULL unless the run succeeded */
    json_t *warnings; /* [{"code", "message"}], with "time" where there is one */
    json_t *error; /* {"code", "message"}, with "errors" for a wrong definition; NULL if the run succeeded */
} Outcome;

void outcome_release(Outcome *outcome);
