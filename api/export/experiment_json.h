/* An experiment as the API shows it. Stored JSON is copied in as text, since a result may be megabytes. */
#pragma once

#include "storage/queue/queue.h"

/* With `definition`, `resolved`, `warnings` and `result` if the experiment was read in full. */
void experiment_write(Buffer *out, Queue *queue, const ExperimentRecord *experiment);

/* The members "progress", "queue_position" and "samples". */
void experiment_write_progress(Buffer *out, Queue *queue, const Standing *standing);
