/* A whole definition, read and checked. */
#pragma once

#include "engine/loop/controller_spec.h"
#include "engine/study/checks.h"

typedef struct StudyType StudyType;

typedef struct Study {
    const StudyType *type;
    void *options;
} Study;

typedef struct Experiment {
    const json_t *submitted;
    bool was_checked; /* by an earlier reading, so a study may skip checks that only find mistakes */
    Place root;       /* its value is the resolved definition; its reader has the mistakes and the library */
    const char *name, *description;
    TextList tags;
    bool is_private;
    Scenario scenario;
    ControllerSpec control;
    Study study;
    CheckList checks;
} Experiment;

/* The experiment can be run only if experiment_is_valid(). */
Experiment *experiment_read(Arena *arena, const json_t *definition, const Library *library);
/* The same for a definition that has passed a check already. */
Experiment *experiment_read_again(Arena *arena, const json_t *definition, const Library *library);
/* Only for its mistakes and its cheap defaults: the experiment must not be run. */
Experiment *experiment_skim(Arena *arena, const json_t *definition, const Library *library);
bool experiment_is_valid(const Experiment *experiment);

/* A new reference. */
json_t *experiment_schema(void);
