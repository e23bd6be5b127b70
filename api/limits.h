/* The fixed limits of the HTTP interface. docs/server.md lists them, with those that flags set. */
#pragma once

enum {
    MAX_JSON_BYTES = 8 << 20,
    MAX_PUBLIC_BODY_BYTES = 4 << 10, /* what may be sent before signing in */
    MAX_UPLOAD_BYTES = 512 << 20,
    MAX_BUFFERED_BYTES = 256 << 20, /* the JSON bodies of all requests together */
    MAX_JSON_DEPTH = 64,
    SMALL_BODY_BYTES = 128 << 10, /* never waits to be received or parsed */
    MAX_CHECKS = 12,              /* at once; one may take seconds, and many times its body in memory */
    MAX_CHECKS_AN_ACCOUNT = 3,
    MAX_QUERY_PARAMETERS = 256,
    MAX_WAIT_SECONDS = 600,
    DEFAULT_PAGE_ITEMS = 50,
    MAX_PAGE_ITEMS = 1000,
    MAX_NAME_BYTES = 1000,
    MAX_TAGS = 64,
    MAX_TAG_BYTES = 200,
    MAX_KEY_BYTES = 255,
    MAX_PLANT_NAME_BYTES = 64,
};
