/* A study's result holds definitions, which are ready to post. Those of a private study must say that they
 * are private, also if it ran before it was hidden. They are marked as they are sent, since a result may be
 * too large to rewrite. */
#pragma once

#include "engine/base/buffer.h"

/* `text` has JSON values from byte `start` on, with commas between. Returns whether it was changed; on
 * failure, text->failed is set. */
bool result_mark_private(Buffer *text, size_t start);
