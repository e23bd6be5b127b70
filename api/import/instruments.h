/* Files in which an instrument's settings say where the table is, what it holds or when it was sampled. */
#pragma once

#include "api/import/sample.h"

/* If the file is the export of a known kind of instrument, fills in all of `layout` and sets its
 * `instrument`.
 */
Status instrument_find(FileSample *sample, Layout *layout);

/* Looks above any other table for a setting such as "Sample interval: 2 ms", and sets `layout->pace`. */
void instrument_find_pace(FileSample *sample, Layout *layout);
