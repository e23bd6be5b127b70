/* What every study is given and must provide. A new one is a StudyType and a line in registry.c. */
#pragma once

#include "engine/model/features.h"
#include "engine/study/study_run.h"

/* What a study does with the definition's estimator. */
typedef enum Estimation {
    ESTIMATION_NONE,    /* at most as a part of the controller; one on its own is refused */
    ESTIMATION_IN_LOOP, /* it runs on the readings of the simulated plant */
    ESTIMATION_OWN,     /* the study checks it and runs it, or hands it on */
} Estimation;

struct StudyType {
    /* An object option: the type's name, its help, its table and the size of the table's struct. */
    Option options;
    bool needs_time;
    Estimation estimation;
    bool may_lack_plant; /* then the scenario has no model, and nothing by its indices */
    unsigned takes;      /* the Feature bits that the plant may have */
    /* Called if the rest of the definition has no mistakes, in the server, so it must be quick. Refuses what
     * cannot work, and fills in the defaults that depend on the rest. May be NULL. */
    void (*check)(Place place, Experiment *experiment, void *options);
    /* Set if the study analyses a linear controller without running it. Gives the `time` for a definition
     * that has none. */
    Timing *(*analyses_loop_with)(Arena *arena, const Scenario *scenario);
    /* Fills the study's result and gives its series. A sharded study reads its shards with study_part(). */
    Status (*run)(StudyRun *study, const void *options);
    /* Both NULL for a study that runs whole. The count depends on the definition alone, and may be 0. Each
     * shard starts from a fresh reading of the definition; its warnings reach the user only through `part`.
     */
    size_t (*shard_count)(const Experiment *experiment, const void *options);
    Status (*run_shard)(StudyRun *study, const void *options, size_t shard, Buffer *part);
};

/* One for each index until NULL. */
const StudyType *study_type_at(size_t index);
