/* An experiment as the API shows it. Stored JSON is copied in as text and a slice at a time, since a result
 * may be very large. */
#pragma once

#include "api/http/message.h"

/* The members that lists show, in an object that is left open. */
void experiment_write_summary(Buffer *out, Queue *queue, const ExperimentRecord *experiment);
/* The members "progress", "queue_position" and "samples". */
void experiment_write_progress(Buffer *out, Queue *queue, const Standing *standing);
/* Answers with the whole experiment. `?runs=false` leaves a sweep's list of runs empty. */
void respond_experiment(Request *request, Response *response, const char *id, int status);

/* Appends a slice of a sweep's runs, with commas between. Returns how many, which is 0 if they are gone. */
size_t sweep_write_runs(Db *db, const Standing *standing, size_t first, size_t most, Buffer *out);
