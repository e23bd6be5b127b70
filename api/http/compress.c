#include "api/http/compress.h"

#include "api/http/request.h"
#include "api/http/response.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <zlib.h>

enum {
    LEAST_BYTES = 4096, /* less takes a few packets either way */
    PIECE_BYTES = 32 << 10,
    GZIP_WINDOW_BITS = 15 + 16,
    MEMORY_LEVEL = 8,
};

typedef struct Compressor {
    z_stream zlib;
    Stream source;
    Buffer plain;
} Compressor;

/* The header is a list such as "br, gzip;q=0.8", in which a weight of 0 refuses. */
static bool accepts_gzip(const char *list)
{
    for (; list && *(list += strspn(list, ", \t")); list += strcspn(list, ",")) {
        size_t length = strcspn(list, ",; \t");
        if (length != strlen("gzip") || strncasecmp(list, "gzip", length) != 0)
            continue;
        const char *weight = memchr(list, '=', strcspn(list, ","));
        return !weight || strtod(weight + 1, NULL) > 0;
    }
    return false;
}

static bool is_worth_it(const Response *response)
{
    const char *type = response->type;
    if (!type || strcmp(type, "text/event-stream") == 0 ||
        (!response->stream.next && response->body.size < LEAST_BYTES))
        return false;
    return strncmp(type, "text/", strlen("text/")) == 0 || strstr(type, "json") || strstr(type, "xml");
}

static void pack(Compressor *compressor, bool is_last, Buffer *out)
{
    z_stream *zlib = &compressor->zlib;
    zlib->next_in = (Bytef *)compressor->plain.data;
    zlib->avail_in = (uInt)compressor->plain.size;
    out->failed |= compressor->plain.failed;
    while ((zlib->next_out = (Bytef *)buffer_reserve(out, PIECE_BYTES)) != NULL) {
        zlib->avail_out = PIECE_BYTES;
        deflate(zlib, is_last ? Z_FINISH : Z_NO_FLUSH);
        buffer_commit(out, PIECE_BYTES - zlib->avail_out);
        if (zlib->avail_out)
            break;
    }
    buffer_clear(&compressor->plain);
}

static StreamStep next_packed(void *state, Buffer *out)
{
    Compressor *compressor = state;
    StreamStep step = compressor->source.next(compressor->source.state, &compressor->plain);
    pack(compressor, step == STREAM_END, out);
    return step;
}

static void close_compressor(void *state)
{
    Compressor *compressor = state;
    if (compressor->source.close)
        compressor->source.close(compressor->source.state);
    deflateEnd(&compressor->zlib);
    buffer_free(&compressor->plain);
    free(compressor);
}

void response_compress(const Request *request, Response *response)
{
    if (!is_worth_it(response))
        return;
    response_header(response, "Vary", "Accept-Encoding");
    if (!accepts_gzip(request_header(request, "Accept-Encoding")))
        return;
    /* The fastest level gives most of the gain on digits. */
    Compressor *compressor = calloc(1, sizeof *compressor);
    if (!compressor || deflateInit2(&compressor->zlib, Z_BEST_SPEED, Z_DEFLATED, GZIP_WINDOW_BITS,
                                    MEMORY_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK) {
        free(compressor);
        return;
    }
    response_header(response, "Content-Encoding", "gzip");
    compressor->source = response->stream;
    compressor->plain = response->body;
    response->body = (Buffer){0};
    pack(compressor, !response->stream.next, &response->body);
    if (response->stream.next)
        response->stream = (Stream){compressor, next_packed, close_compressor};
    else
        close_compressor(compressor);
}
