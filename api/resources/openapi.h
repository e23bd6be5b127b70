/* The interface as OpenAPI 3.1, made from the route table, api/schemas and the engine's own schema. */
#pragma once

#include <jansson.h>

/* The engine's schema, with the member that the server adds to a definition. A new reference. */
json_t *definition_schema(void);

/* A new reference, or NULL. */
json_t *openapi_document(const json_t *definition, const char *prefix, const char *cookie_name);
