/* The fixed limits of the HTTP interface. docs/server.md lists them, with those that flags set. */
#pragma once

enum {
    MAX_JSON_BYTES = 8 << 20,        /* of a definition or a plant */
    SMALL_BODY_BYTES = 128 << 10,    /* of other JSON; and a definition beyond it counts as large */
    MAX_PUBLIC_BODY_BYTES = 4 << 10, /* what may be sent before signing in */
    MAX_UPLOAD_BYTES = 512 << 20,
    MAX_BUFFERED_BYTES = 256 << 20, /* the JSON bodies of all requests together */
    MAX_JSON_DEPTH = 64,
    MAX_JSON_VALUES = 1000000, /* each takes up to 200 bytes once it is parsed */
    MAX_TURNS = 12,            /* checks, imports and MAT exports at once */
    MAX_TURNS_AN_ACCOUNT = 3,
    MAX_LARGE_TURNS = 3,
    MAX_CHECK_BYTES = 1 << 30,   /* the resident memory of a process that checks */
    MAX_PREVIEW_SECONDS = 2,     /* of CPU time, unless checks have less */
    MAX_PREVIEW_VALUES = 200000, /* samples times series */
    MAX_PREVIEW_BYTES = 8 << 20,
    MAX_QUERY_PARAMETERS = 256,
    MAX_WAIT_SECONDS = 600,
    DEFAULT_PAGE_ITEMS = 50,
    MAX_PAGE_ITEMS = 1000,
    MAX_METRICS = 32, /* that one query names */
    MAX_METRIC_BYTES = 200,
    MAX_RUN_COLUMNS = 2000, /* of a sweep's CSV */
    MAX_BULK_IDS = 1000,
    MAX_NAME_BYTES = 1000,
    MAX_TAGS = 64,
    MAX_TAG_BYTES = 200,
    MAX_KEY_BYTES = 255,
    MAX_PLANT_NAME_BYTES = 64,
};
