#include "engine/study/outcome.h"

void outcome_release(Outcome *outcome)
{
    json_decref(outcome->result);
    json_decref(outcome->warnings);
    json_decref(outcome->error);
    *outcome = (Outcome){0};
}
