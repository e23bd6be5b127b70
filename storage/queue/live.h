/* The record of a live controller: an experiment that runs outside the queue, and cannot be run again.
 *
 * Each row goes into a journal file before its step is answered, and into the series a moment later. So every
 * answered step survives a kill of the server, without a transaction for each. One thread uses a record at a
 * time. */
#pragma once

#include "engine/engine.h"
#include "storage/queue/queue.h"

typedef struct LiveRecord LiveRecord;

/* Stores the experiment as running, durably, and writes its id. */
StoreStatus live_open(Queue *queue, const Submission *submission, char id[ID_SIZE], LiveRecord **record);
/* These two return false for a message that is out of place. */
bool live_columns(LiveRecord *record, const Column *columns, size_t count);
bool live_rows(LiveRecord *record, const double *values, size_t value_count);

/* Call it after each step, and several times a second. Sends on the rows that are due. Returns STORE_MISSING
 * once the experiment has been cancelled or deleted, or else the first failure to store a row. */
StoreStatus live_tick(LiveRecord *record, double progress);

/* Such a failure as the JSON of an error. */
const char *live_storage_error(StoreStatus status);

/* Ends the experiment, unless it has ended, and frees the record. */
StoreStatus live_end(LiveRecord *record, const Ending *ending);

/* At start-up: ends the experiments that were live, with all the rows of their journals. */
StoreStatus live_recover(Store *store);
