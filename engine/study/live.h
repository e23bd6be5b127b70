/* The mirror of a rig: the definition's controller, on readings that a client sends. It goes through the same
 * loop as a simulation, so the same readings give the same commands. */
#pragma once

#include "engine/study/study_run.h"

Status live_run(StudyRun *study, const LiveClient *client);
