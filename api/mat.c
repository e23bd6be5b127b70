#include "api/mat.h"

#include "engine/base/arena.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <matio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_NAME = 63, SUFFIX_ROOM = 8, SPARE_MEMORY = 16 << 20 };

typedef struct Job {
    const MatSource *source;
    const char *path;
    Error *error;
} Job;

static bool is_keyword(Arena *arena, const char *name)
{
    return strstr(
        " break case catch classdef continue else elseif end for function global if otherwise parfor "
        "persistent return spmd switch try while ",
        arena_format(arena, " %s ", name));
}

/* Letters, digits and underscores, starting with a letter. */
static const char *usable_name(Arena *arena, const char *name)
{
    char plain[MAX_NAME - SUFFIX_ROOM] = "";
    size_t size = 0;
    bool apart = false;
    for (; *name && size + 2 < sizeof plain; name++) {
        if (!isalnum((unsigned char)*name) && *name != '_') {
            apart = size;
            continue;
        }
        if (apart)
            plain[size++] = '_';
        plain[size++] = *name;
        apart = false;
    }
    return arena_format(arena, "%s%s", isalpha((unsigned char)*plain) && !is_keyword(arena, plain) ? "" : "x",
                        plain);
}

static const char *claim(Arena *arena, json_t *taken, const char *stem)
{
    const char *name = stem;
    json_int_t copy = json_integer_value(json_object_get(taken, stem));
    while (json_object_get(taken, name))
        name = arena_format(arena, "%s_%d", stem, (int)++copy);
    json_object_set_new(taken, name, json_integer(1));
    json_object_set_new(taken, stem, json_integer(copy ? copy : 1));
    return name;
}

/* The series' names, then the two structs'. A name that is usable as it is has the first claim. */
static const char **choose_names(Arena *arena, const MatSource *source)
{
    const char **names = NEW(arena, const char *, source->count + 2);
    json_t *taken = arena_keep(arena, json_object());
    for (size_t k = 0; k < source->count; k++)
        if (!strcmp(usable_name(arena, source->columns[k].name), source->columns[k].name))
            names[k] = claim(arena, taken, source->columns[k].name);
    for (size_t k = 0; k < source->count; k++)
        if (!names[k])
            names[k] = claim(arena, taken, usable_name(arena, source->columns[k].name));
    names[source->count] = claim(arena, taken, "series_names");
    names[source->count + 1] = claim(arena, taken, "series_units");
    return names;
}

static bool write_variable(mat_t *file, matvar_t *variable)
{
    bool written = variable && !Mat_VarWrite(file, variable, MAT_COMPRESSION_NONE);
    Mat_VarFree(variable);
    return written;
}

/* MATLAB's characters have 16 bits; rarer ones become U+FFFD. */
static matvar_t *text_variable(const char *text)
{
    uint16_t units[256];
    size_t count = 0;
    for (const unsigned char *at = (const unsigned char *)text; *at && count < COUNT_OF(units); count++) {
        int tail = (*at >= 0xC0) + (*at >= 0xE0) + (*at >= 0xF0);
        unsigned point = *at++ & (tail ? 0x3FU >> tail : 0x7F);
        for (; tail && *at; tail--)
            point = point << 6 | (*at++ & 0x3F);
        units[count] = point > UINT16_MAX ? 0xFFFD : (uint16_t)point;
    }
    return Mat_VarCreate(NULL, MAT_C_CHAR, MAT_T_UTF16, 2, (size_t[]){count > 0, count}, units, 0);
}

static bool write_labels(mat_t *file, const MatSource *source, const char **names, bool units)
{
    matvar_t *labels = Mat_VarCreateStruct(names[source->count + units], 2, (size_t[]){1, 1}, names,
                                           (unsigned)source->count);
    for (size_t k = 0; labels && k < source->count; k++)
        Mat_VarSetStructFieldByIndex(
            labels, k, 0, text_variable(units ? source->columns[k].unit : source->columns[k].name));
    return write_variable(file, labels);
}

static Status write_file(Arena *arena, void *context)
{
    const Job *job = context;
    const MatSource *source = job->source;
    const char **names = choose_names(arena, source);
    double *values = NEW(arena, double, source->rows);
    mat_t *file =
        Mat_CreateVer(job->path, "MATLAB 5.0 MAT-file, written by looplab " ENGINE_VERSION, MAT_FT_MAT5);
    bool written = file;
    for (size_t k = 0; written && k < source->count; k++)
        written =
            source->read(source->context, k, values) &&
            write_variable(file, Mat_VarCreate(names[k], MAT_C_DOUBLE, MAT_T_DOUBLE, 2,
                                               (size_t[]){source->rows, 1}, values, MAT_F_DONT_COPY_DATA));
    if (written && source->count)
        written = write_labels(file, source, names, false) && write_labels(file, source, names, true);
    if (file)
        Mat_Close(file);
    return written ? STATUS_OK : error_set(job->error, STATUS_CANCELLED, "the MAT file could not be written");
}

/* libmatio does not check its writes, so a full disk shows only in variables that are missing or cut short.
 */
static bool is_whole(int descriptor, size_t variables, size_t *size)
{
    enum { HEADER_BYTES = 128 };
    struct stat status;
    if (fstat(descriptor, &status))
        return false;
    off_t place = HEADER_BYTES;
    for (; variables; variables--) {
        uint32_t tag[2]; /* type, length */
        if (pread(descriptor, tag, sizeof tag, place) != sizeof tag || tag[0] != MAT_T_MATRIX || !tag[1])
            return false;
        place += (off_t)sizeof tag + tag[1];
    }
    *size = (size_t)status.st_size;
    return place == status.st_size;
}

int mat_write(const MatSource *source, const char *folder, size_t *size, Error *error)
{
    if (source->rows > MAT_MAX_ROWS) {
        error_set(error, STATUS_INVALID,
                  "a MAT file holds at most %d samples of a series, and these have %zu", MAT_MAX_ROWS,
                  source->rows);
        return -1;
    }
    char path[4096];
    snprintf(path, sizeof path, "%s/export-XXXXXX", folder);
    int descriptor = mkostemp(path, O_CLOEXEC);
    if (descriptor < 0) {
        error_set(error, STATUS_CANCELLED, "the MAT file could not be created: %s", strerror(errno));
        return -1;
    }
    error_set(error, STATUS_CANCELLED, "there is no room for the MAT file");
    Job job = {source, path, error};
    Status status = arena_run(source->rows * sizeof(double) + SPARE_MEMORY, write_file, &job);
    unlink(path);
    if (!status && is_whole(descriptor, source->count ? source->count + 2 : 0, size))
        return descriptor;
    close(descriptor);
    return -1;
}
