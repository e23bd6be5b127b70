/* Tells the header from titles, settings and units, by looking upwards from the first row. */
#pragma once

#include "api/import/sample.h"

/* Fills in the header's part of `layout`, and may widen it and move its first line up. */
Status header_find(FileSample *sample, Layout *layout);
