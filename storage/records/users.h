/* Accounts and their tokens. A token is 192 random bits, so a fast hash is enough to store it by. An account
 * is never deleted, since it owns things: revoking takes its tokens away. */
#pragma once

#include "storage/db/owner.h"
#include "storage/db/store.h"

enum { TOKEN_SIZE = 64, SESSION_SECONDS = 30 * 24 * 3600 };

#define USER_NAME_RULE \
    "1 to 64 letters, digits or . _ - @, starting with a letter or digit, and not \"local\""

bool user_name_is_valid(const char *name);

typedef struct User {
    const char *name;
    bool admin, active;
    int64_t created_at, stored_bytes;
} User;

/* The name lasts only for the call, during which the store must not be used. */
typedef void (*UserVisitor)(void *context, const User *user);
StoreStatus users_visit(Store *store, UserVisitor visit, void *context);

/* Whether there is any account, and any admin with a token. */
StoreStatus users_exist(Store *store, bool *any, bool *admin);

/* Makes an account, or revives a revoked one. STORE_CONFLICT if it is active. */
StoreStatus user_add(Store *store, const char *name, bool admin, char token[TOKEN_SIZE]);

enum { MAX_NEW_USERS = 1000 };

typedef struct NewUser {
    char name[OWNER_NAME_SIZE], token[TOKEN_SIZE];
    bool taken; /* by an active account, or by an earlier one of the list */
} NewUser;

/* The same for all of a list or, with STORE_CONFLICT, for none. */
StoreStatus users_add(Store *store, NewUser *users, size_t count, bool admin);
/* The heading "name,token", and a row for each. A valid name needs no quotes, and is no formula. */
void users_write_csv(const NewUser *users, size_t count, Buffer *out);

/* Appends the name of each revoked account, with a zero byte after it. */
StoreStatus users_revoked(Store *store, Buffer *names);

/* Ends the account's token and sessions. With `spare_last_admin`, STORE_CONFLICT if no admin would be left.
 */
StoreStatus user_revoke(Store *store, const char *name, bool spare_last_admin);
/* The same, and gives a new token. */
StoreStatus user_renew(Store *store, const char *name, char token[TOKEN_SIZE]);

/* Finds whose token or session this is. STORE_MISSING if it is unknown, revoked or expired. */
StoreStatus token_check(Store *store, const char *token, Caller *caller);
/* Trades a bearer token for one that expires, for a browser's cookie. */
StoreStatus session_open(Store *store, const char *token, char session[TOKEN_SIZE]);
StoreStatus session_close(Store *store, const char *session);
