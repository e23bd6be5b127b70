/* What a server and a worker say to each other, and how it goes over a socket.
 *
 *     server: (DATASET COLUMN*)* JOB           then PART for each WANT_PART
 *     worker: (PROGRESS | COLUMNS | ROWS | WANT_PART | BEGIN_RUN | RUN)*
 *               then PART for a shard that succeeded, else OUTCOME
 *
 * A whole run may send OFFERs, and claim an errand with a WANT_PART that holds its definition. The PART that
 * answers is described in storage/queue/task.h. The worker of an errand sends only its PART.
 *
 * A rig's worker also sends a SAMPLE at each, waits for COMMANDS after all but the last, and sends a REPLAY
 * before its OUTCOME. A live controller's does the same after NAMES, without a REPLAY; its COMMANDS are the
 * client's readings, or empty to close it. A check goes:
 *
 *     server: CHECK                            then ANSWER for each QUESTION
 *     worker: QUESTION* VERDICT
 *
 * A workbook or a MAT file is sent as UNPACK, and comes back as TEXT* VERDICT.
 *
 * Every frame carries the job's attempt number, and the server ignores those of any other attempt. Numbers
 * are little-endian; a text is ended by a zero byte. */
#pragma once

#include "engine/base/buffer.h"

#include <stdint.h>

typedef enum FrameType {
    FRAME_DATASET = 1, /* texts: id, then the JSON of Library.dataset */
    FRAME_COLUMN,      /* texts: dataset id, column name; then doubles */
    FRAME_JOB,         /* JobHeader, then the resolved definition */
    FRAME_PROGRESS,    /* a double */
    FRAME_COLUMNS,     /* texts: name and unit of each */
    FRAME_ROWS,        /* doubles, row after row */
    FRAME_WANT_PART,   /* the shard, as uint64_t */
    FRAME_PART,        /* opaque */
    FRAME_OUTCOME,   /* the count of warnings, as uint64_t; texts: result, warnings, error (JSON or empty) */
    FRAME_SAMPLE,    /* SampleHeader, the rows not yet sent, then the text that RigListener.sample takes */
    FRAME_COMMANDS,  /* a double for each input; NAN leaves one as it is */
    FRAME_REPLAY,    /* JSON */
    FRAME_CHECK,     /* JobHeader, whose kind is a Subject; then the document */
    FRAME_QUESTION,  /* a Question, as one byte; texts: the name or id, and the column */
    FRAME_ANSWER,    /* JSON, or a column's doubles; empty if there is no such thing */
    FRAME_VERDICT,   /* the JSON of a Checked */
    FRAME_BEGIN_RUN, /* which run of a sweep's shard is next, as uint64_t */
    FRAME_RUN,       /* JSON: the next entry of a sweep's `result.runs` */
    FRAME_UNPACK,    /* JobHeader; a text: the sheet, or empty; then the file */
    FRAME_TEXT,      /* the next piece of its table. The verdict is {"notes", "refusal"} */
    FRAME_OFFER,     /* texts: definitions that idle workers may run as errands */
    FRAME_NAMES,     /* JSON, as LiveClient.names takes it */
} FrameType;

/* One for each callback of a Library. */
typedef enum Question { QUESTION_PLANT, QUESTION_PLANT_NAMES, QUESTION_DATASET, QUESTION_COLUMN } Question;

typedef struct SampleHeader {
    double time;
    uint64_t last, values;
} SampleHeader;

typedef struct JobHeader {
    uint64_t kind;  /* JobKind */
    uint64_t shard; /* or the stride of a preview */
    double cpu_seconds, memory_bytes;
    uint64_t given_up; /* as in a Job */
} JobHeader;

typedef struct FrameHeader {
    uint32_t type, size;
    uint64_t attempt;
} FrameHeader;

/* A frame on its way in. Start from {0}; the next one reuses the memory. */
typedef struct Frame {
    FrameHeader header;
    Buffer payload;
    size_t received;
} Frame;

typedef enum Arrival { ARRIVAL_FRAME, ARRIVAL_NONE_YET, ARRIVAL_CLOSED } Arrival;

/* SQLite takes no larger value. */
enum { MAX_FRAME_BYTES = 900 << 20 };

/* Both give up when nothing has moved for `timeout_ms`; -1 waits for ever. */
bool wire_send(int socket, FrameHeader header, const void *payload, int timeout_ms);
Arrival wire_receive(int socket, Frame *frame, int timeout_ms);

void payload_add_text(Buffer *payload, const char *text);
/* Returns the text at `*offset` and moves past it, or NULL if there is none. */
const char *payload_text(const Buffer *payload, size_t *offset);

enum { STEP_SECONDS = 10 }; /* the most CPU time for one step of a rig or a live controller */

/* How a worker process is set up, and how it says that it has stopped itself. */
enum { WORKER_SOCKET = 3, WORKER_EXIT_CPU = 80, WORKER_EXIT_MEMORY = 81 };
