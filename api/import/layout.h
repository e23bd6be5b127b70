/* Where the table lies in a file and what its columns are called, judged from the file's first lines. */
#pragma once

#include "api/import/sample.h"

Status layout_find(Import *import, Lines *lines, Layout *layout);
