/* A run whose controller is the engine's caller. */
#pragma once

#include "engine/loop/loop.h"
#include "engine/study/profiles.h"
#include "engine/study/study_run.h"

/* Takes the place of loop_run() for a study with a client. */
Status rig_run(StudyRun *study, Loop *loop, Profiles *profiles);
