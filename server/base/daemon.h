/* What the commands that run until they are stopped have in common: signals, the heap and the log's level. */
#pragma once

#include "server/base/config.h"

/* Before any thread starts. */
void process_prepare(const Config *config);
/* Whether SIGTERM or SIGINT has come. Any thread may ask. */
bool process_should_stop(void);
