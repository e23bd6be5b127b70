#include "api/import/sample.h"

#include <string.h>

CellCounts sample_split(FileSample *sample, const char *text, char separator)
{
    memcpy(sample->scratch, text, strlen(text) + 1);
    cells_split(sample->scratch, separator, &sample->cells);
    CellCounts cell_counts = {0};
    for (size_t i = 0; i < sample->cells.count; i++) {
        Reading reading;
        cell_read(sample->cells.text[i], &reading);
        if (reading.kind >= CELL_NUMBER && cell_counts.empty == i)
            cell_counts.leads_with_value = true;
        cell_counts.values += reading.kind >= CELL_NUMBER;
        cell_counts.words += reading.kind == CELL_TEXT;
        cell_counts.empty += reading.kind == CELL_EMPTY;
    }
    return cell_counts;
}
