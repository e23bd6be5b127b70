#include "storage/db/owner.h"

#include <sodium.h>
#include <string.h>

bool caller_sees(const Caller *caller, const char *owner, bool private)
{
    return !private || caller_changes(caller, owner);
}

bool caller_changes(const Caller *caller, const char *owner)
{
    return caller->admin || strcmp(caller->name, owner) == 0;
}

void id_generate(char id[ID_SIZE])
{
    /* Crockford's alphabet. A leading letter keeps spreadsheets from reading an id as a number. */
    static const char alphabet[] = "abcdefghjkmnpqrstvwxyz0123456789";
    unsigned char bytes[ID_SIZE - 1];
    randombytes_buf(bytes, sizeof bytes);
    for (size_t i = 0; i < sizeof bytes; i++)
        id[i] = alphabet[bytes[i] % (i ? 32 : 16)];
    id[ID_SIZE - 1] = '\0';
}
