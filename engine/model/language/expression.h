/* Expressions of a model's variables, wherever a definition has them. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/option.h"

/* An expression as it was written, as text or as a number. */
typedef struct Expression {
    Place place; /* its value is NULL if the option was absent */
} Expression;

extern const OptionType option_expression;
extern const Option any_expression;

enum {
    ALL_KINDS = KIND_STATE | KIND_INPUT | KIND_PARAMETER | KIND_OUTPUT | KIND_TERM | KIND_TIME | KIND_DELAYED
};

/* Parses it into the model's graph. It may use terms and outputs, and its variables must be of the given
 * kinds. On a mistake, refuses it at its place and returns NODE_NONE. */
Node expression_parse(const Expression *expression, const Model *model, unsigned kinds);

/* The same while a model is being built: `names` maps each name to the Node that stands for it, and the
 * kinds are left for expression_check_kinds(). */
Node expression_parse_with(const Expression *expression, const Model *model, const json_t *names);
bool expression_check_kinds(const Expression *expression, const Model *model, Node node, unsigned kinds);
