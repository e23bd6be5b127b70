/* Who may see and change a stored thing. One rule covers experiments, plants, datasets and rigs: the whole
 * lab sees a thing unless it is private, and only its owner or an admin changes it. */
#pragma once

#include <stdbool.h>

enum { OWNER_NAME_SIZE = 65, ID_SIZE = 13 };

/* Owns what is made on a server without accounts. No account can take this name. */
#define LOCAL_OWNER "local"

typedef struct Caller {
    char name[OWNER_NAME_SIZE];
    bool admin;
} Caller;

/* The server itself, when it reads for a job whose rights were checked at submission. */
static const Caller SERVER_CALLER = {.admin = true};

bool caller_sees(const Caller *caller, const char *owner, bool private);
bool caller_changes(const Caller *caller, const char *owner);

/* A new public id. It is random, so it tells nothing about what others have stored. */
void id_generate(char id[ID_SIZE]);
