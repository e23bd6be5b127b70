/* Options that name a model's variables. Option.kinds says of which kinds, and the reader's model which
 * names there are. While that is not known, because the model has mistakes of its own, any name passes. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/option.h"

typedef LIST_OF(Symbol) SymbolList;

/*                                             target       if absent      */
extern const OptionType option_variable;    /* Symbol       its kind is 0  */
extern const OptionType option_variables;   /* SymbolList   items is NULL; no name may repeat */
extern const OptionType option_by_variable; /* MAP_OF       items is NULL; Option.item reads the values */

/* Resolves a name, or refuses it at `place`. */
bool variable_read(Place place, const char *name, unsigned kinds, Symbol *symbol);

/* Where `symbol` is among `symbols`, or SIZE_MAX. */
size_t symbol_position(const Symbol *symbols, size_t count, Symbol symbol);

/* The names, as a new JSON list. */
json_t *symbol_names(const Model *model, const Symbol *symbols, size_t count);

/* All the model's variables of one kind. */
SymbolList symbols_of_kind(Arena *arena, const Model *model, Kind kind);
