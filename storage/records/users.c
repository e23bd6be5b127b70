#include "storage/records/users.h"

#include "storage/db/moment.h"

#include <ctype.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { TOKEN_BYTES = 24, MAX_SESSIONS = 50 };

typedef struct Hash {
    unsigned char bytes[crypto_generichash_BYTES];
} Hash;

typedef struct Grant {
    const char *name;
    bool admin;
    Hash hash, parent;
} Grant;

static Hash hash_token(const char *token)
{
    Hash hash;
    crypto_generichash(hash.bytes, sizeof hash.bytes, (const unsigned char *)token, strlen(token), NULL, 0);
    return hash;
}

static Hash make_token(char token[TOKEN_SIZE])
{
    unsigned char bytes[TOKEN_BYTES];
    char digits[2 * TOKEN_BYTES + 1];
    randombytes_buf(bytes, sizeof bytes);
    snprintf(token, TOKEN_SIZE, "looplab_%s", sodium_bin2hex(digits, sizeof digits, bytes, sizeof bytes));
    return hash_token(token);
}

bool user_name_is_valid(const char *name)
{
    size_t length = 0;
    while (isalnum((unsigned char)name[length]) || (length && name[length] && strchr("._-@", name[length])))
        length++;
    return length && !name[length] && length < OWNER_NAME_SIZE && strcasecmp(name, LOCAL_OWNER) != 0;
}

StoreStatus users_visit(Store *store, UserVisitor visit, void *context)
{
    Db *db = store_begin_read(store);
    Row *row = db_query(db,
                        "SELECT name, admin, EXISTS (SELECT 1 FROM tokens WHERE user = name), created_at,"
                        " (SELECT bytes FROM usage WHERE owner = name) FROM users ORDER BY name",
                        "");
    while (db_next(db, row))
        visit(context, &(User){row_text(row, 0), row_integer(row, 1), row_integer(row, 2),
                               row_integer(row, 3), row_integer(row, 4)});
    return store_end_read(store, db, STORE_OK);
}

static bool has_admin(Db *db)
{
    return db_integer(db, "SELECT EXISTS (SELECT 1 FROM users JOIN tokens ON user = name WHERE admin)", "");
}

StoreStatus users_exist(Store *store, bool *any, bool *admin)
{
    Db *db = store_begin_read(store);
    *any = db_integer(db, "SELECT EXISTS (SELECT 1 FROM users)", "");
    if (admin)
        *admin = has_admin(db);
    return store_end_read(store, db, STORE_OK);
}

static void insert_token(Db *db, const Grant *grant)
{
    db_run(db, "INSERT INTO tokens (hash, user) VALUES (?, ?)", "bt", grant->hash.bytes, sizeof(Hash),
           grant->name);
}

static StoreStatus insert_user(Db *db, void *context)
{
    const Grant *grant = context;
    if (db_integer(db, "SELECT EXISTS (SELECT 1 FROM tokens WHERE user = ?)", "t", grant->name))
        return STORE_CONFLICT;
    db_run(db, "INSERT INTO users VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET admin = excluded.admin", "tni",
           grant->name, grant->admin, moment_now());
    insert_token(db, grant);
    return STORE_OK;
}

StoreStatus user_add(Store *store, const char *name, bool admin, char token[TOKEN_SIZE])
{
    return store_write(store, insert_user, &(Grant){.name = name, .admin = admin, .hash = make_token(token)});
}

typedef struct Roster {
    NewUser *users;
    size_t count;
    bool admin;
} Roster;

static StoreStatus insert_users(Db *db, void *context)
{
    const Roster *roster = context;
    StoreStatus status = STORE_OK;
    for (NewUser *user = roster->users; user < roster->users + roster->count; user++) {
        Grant grant = {.name = user->name, .admin = roster->admin, .hash = make_token(user->token)};
        user->taken = insert_user(db, &grant) == STORE_CONFLICT;
        status = user->taken ? STORE_CONFLICT : status;
    }
    return status;
}

StoreStatus users_add(Store *store, NewUser *users, size_t count, bool admin)
{
    return store_write(store, insert_users, &(Roster){users, count, admin});
}

void users_write_csv(const NewUser *users, size_t count, Buffer *out)
{
    buffer_text(out, "name,token\n");
    for (size_t i = 0; i < count; i++)
        buffer_format(out, "%s,%s\n", users[i].name, users[i].token);
}

StoreStatus users_revoked(Store *store, Buffer *names)
{
    Db *db = store_begin_read(store);
    Row *row =
        db_query(db, "SELECT name FROM users WHERE NOT EXISTS (SELECT 1 FROM tokens WHERE user = name)", "");
    while (db_next(db, row)) {
        row_append(row, 0, names);
        buffer_append(names, "", 1);
    }
    return store_end_read(store, db, names->failed ? STORE_FAILED : STORE_OK);
}

static StoreStatus delete_tokens(Db *db, void *context)
{
    const Grant *grant = context;
    if (!db_integer(db, "SELECT 1 FROM users WHERE name = ?", "t", grant->name))
        return STORE_MISSING;
    db_run(db, "DELETE FROM tokens WHERE user = ?", "t", grant->name);
    return grant->admin && !has_admin(db) ? STORE_CONFLICT : STORE_OK;
}

StoreStatus user_revoke(Store *store, const char *name, bool spare_last_admin)
{
    return store_write(store, delete_tokens, &(Grant){.name = name, .admin = spare_last_admin});
}

static StoreStatus replace_tokens(Db *db, void *context)
{
    StoreStatus status = delete_tokens(db, context);
    if (!status)
        insert_token(db, context);
    return status;
}

StoreStatus user_renew(Store *store, const char *name, char token[TOKEN_SIZE])
{
    return store_write(store, replace_tokens, &(Grant){.name = name, .hash = make_token(token)});
}

StoreStatus token_check(Store *store, const char *token, Caller *caller)
{
    Hash hash = hash_token(token);
    Db *db = store_begin_read(store);
    Row *row = db_query(db,
                        "SELECT name, admin FROM tokens JOIN users ON name = user"
                        " WHERE hash = ? AND (expires_at IS NULL OR expires_at > ?)",
                        "bi", hash.bytes, sizeof hash, moment_now());
    if (!db_next(db, row))
        return store_end_read(store, db, STORE_MISSING);
    snprintf(caller->name, sizeof caller->name, "%s", row_text(row, 0));
    caller->admin = row_integer(row, 1);
    return store_end_read(store, db, STORE_OK);
}

static StoreStatus insert_session(Db *db, void *context)
{
    const Grant *grant = context;
    if (!db_run(db, "INSERT INTO tokens SELECT ?, user, ? FROM tokens WHERE hash = ? AND expires_at IS NULL",
                "bib", grant->hash.bytes, sizeof(Hash), moment_now() + (int64_t)SESSION_SECONDS * 1000,
                grant->parent.bytes, sizeof(Hash)))
        return STORE_MISSING;
    db_run(db,
           "DELETE FROM tokens WHERE hash IN (SELECT hash FROM tokens WHERE expires_at IS NOT NULL"
           " AND user = (SELECT user FROM tokens WHERE hash = ?) ORDER BY expires_at DESC LIMIT -1 OFFSET ?)",
           "bn", grant->parent.bytes, sizeof(Hash), MAX_SESSIONS);
    return STORE_OK;
}

StoreStatus session_open(Store *store, const char *token, char session[TOKEN_SIZE])
{
    return store_write(store, insert_session,
                       &(Grant){.hash = make_token(session), .parent = hash_token(token)});
}

static StoreStatus delete_session(Db *db, void *hash)
{
    db_run(db, "DELETE FROM tokens WHERE hash = ? AND expires_at IS NOT NULL", "b", hash, sizeof(Hash));
    return STORE_OK;
}

StoreStatus session_close(Store *store, const char *session)
{
    Hash hash = hash_token(session);
    return store_write(store, delete_session, &hash);
}
