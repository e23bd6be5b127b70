/* Datasets for `looplab run`: the id is the path of a log, relative to the definition's file. The options of
 * an upload may follow it, as in "step.csv?decimal=comma". Notes and refusals go to stderr. */
#pragma once

#include "engine/engine.h"

/* Start with only `definition` set. */
typedef struct LogFiles {
    const char *definition; /* its path, or "-" */
    struct LogFile *first;
} LogFiles;

/* Reads each file when it is first asked for. Lasts as long as `files`. */
Library log_files_library(LogFiles *files);
void log_files_release(LogFiles *files);
