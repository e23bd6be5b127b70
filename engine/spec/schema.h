/* Options as JSON Schema (2020-12). Every function returns a new reference. */
#pragma once

#include "engine/spec/option.h"

/* The option's schema with its help and default. */
json_t *option_schema(const Option *option, json_t *definitions);

/* Adds a table's options to the "properties" and "required" of an object's schema. */
void schema_add_members(json_t *schema, const Option *members, json_t *definitions);

/* {"$ref": "#/$defs/NAME"}. The first call for a name stores what `build` makes in `definitions`. */
json_t *schema_shared(json_t *definitions, const char *name, json_t *(*build)(json_t *definitions));

/* The `schema` functions of the basic types. */
json_t *schema_of_number(const Option *option, json_t *definitions);
json_t *schema_of_count(const Option *option, json_t *definitions);
json_t *schema_of_flag(const Option *option, json_t *definitions);
json_t *schema_of_text(const Option *option, json_t *definitions);
json_t *schema_of_choice(const Option *option, json_t *definitions);
json_t *schema_of_anything(const Option *option, json_t *definitions);
json_t *schema_of_object(const Option *option, json_t *definitions);
json_t *schema_of_list(const Option *option, json_t *definitions);
json_t *schema_of_map(const Option *option, json_t *definitions);
