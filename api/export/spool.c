#include "api/export/spool.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { PAGE_VALUES = 2 << 20 };

static bool read_column(void *context, size_t column, size_t first, size_t rows, double *values)
{
    const Spool *spool = context;
    while (rows) {
        size_t page = first / spool->page_rows, row = first % spool->page_rows;
        size_t taken = spool->page_rows - row < rows ? spool->page_rows - row : rows;
        size_t bytes = taken * sizeof *values, place = column * spool->page_rows + row;
        off_t offset = (off_t)((page * spool->page_rows * spool->table.count + place) * sizeof *values);
        if (page == spool->written_pages)
            memcpy(values, spool->page + place, bytes);
        else if (pread(fileno(spool->file), values, bytes, offset) != (ssize_t)bytes)
            return false;
        values += taken;
        first += taken;
        rows -= taken;
    }
    return true;
}

bool spool_begin(Spool *spool, const Column *columns, size_t count)
{
    spool->page_rows = PAGE_VALUES / count + 1;
    spool->page = malloc(spool->page_rows * count * sizeof *spool->page);
    spool->columns = calloc(count, sizeof *spool->columns);
    if (!spool->page || !spool->columns)
        return false;
    spool->table =
        (Table){.context = spool,
                .columns = spool->columns,
                .count = count,
                .meaning = columns_are_of_loop(columns, count) ? column_meaning_in_loop : column_meaning,
                .read = read_column};
    bool copied = true;
    for (size_t i = 0; i < count; i++) {
        spool->columns[i] = (Column){.name = strdup(columns[i].name), .unit = strdup(columns[i].unit)};
        copied &= spool->columns[i].name && spool->columns[i].unit;
    }
    return copied;
}

static bool write_page(Spool *spool)
{
    size_t values = spool->page_rows * spool->table.count;
    if (!spool->file)
        spool->file = tmpfile();
    spool->written_pages++;
    return spool->file && fwrite(spool->page, sizeof(double), values, spool->file) == values &&
           fflush(spool->file) == 0;
}

bool spool_append(Spool *spool, const double *rows, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t row = spool->table.rows++ % spool->page_rows;
        for (size_t c = 0; c < spool->table.count; c++)
            spool->page[c * spool->page_rows + row] = *rows++;
        if (row + 1 == spool->page_rows && !write_page(spool))
            return false;
    }
    return true;
}

void spool_release(Spool *spool)
{
    for (size_t i = 0; i < spool->table.count; i++) {
        free((char *)spool->columns[i].name);
        free((char *)spool->columns[i].unit);
    }
    free(spool->columns);
    free(spool->page);
    if (spool->file)
        fclose(spool->file);
}
