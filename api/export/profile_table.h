/* The profiles among a table's columns, as JSON or CSV, a piece at a time and in bounded memory. */
#pragma once

#include "api/export/table.h"
#include "engine/spec/limits.h"

typedef struct ProfileTable {
    const Table *table;
    size_t stored_cells; /* the columns of each field */
    /* What to write. profile_table_open() chooses all; narrow it before the first piece. */
    size_t field_count, first_columns[LIMIT_FIELDS];
    size_t first_row, rows;
    size_t points, cells; /* how many of the rows and of the stored cells, evenly spread */

    /* How far the writing has come. */
    size_t part, point;
    double *window, *stretch;
} ProfileTable;

void profile_table_open(ProfileTable *profiles, const Table *table);
void profile_table_release(ProfileTable *profiles);

void profile_table_field_name(const ProfileTable *profiles, size_t field, char name[LIMIT_NAME_LENGTH + 1]);

/* {"z", "t", "profiles": {field: [[a value for each z] for each t]}, "units", "samples", "cells", "thinned"}
 */
StreamStep profile_table_write_json(ProfileTable *profiles, Buffer *out);

/* A line for each time and position: t, z and the fields. */
StreamStep profile_table_write_csv(ProfileTable *profiles, Buffer *out);
