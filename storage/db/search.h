/* Searching by words, for people: any order, any case, in any alphabet. */
#pragma once

#include "storage/db/db.h"

/* Adds the SQL function has_words(words, text...): whether each word is part of one of the texts. */
void search_register(Db *db);
