#include "api/import/sample.h"

#include <string.h>

Census sample_split(Sample *sample, const char *text, char separator)
{
    memcpy(sample->scratch, text, strlen(text) + 1);
    cells_split(sample->scratch, separator, &sample->cells);
    Census census = {0};
    for (size_t i = 0; i < sample->cells.count; i++) {
        Reading reading;
        cell_read(sample->cells.text[i], &reading);
        if (reading.kind >= CELL_NUMBER && census.empty == i)
            census.leads_with_value = true;
        census.values += reading.kind >= CELL_NUMBER;
        census.words += reading.kind == CELL_TEXT;
        census.empty += reading.kind == CELL_EMPTY;
    }
    return census;
}
