/* `looplab user` and `looplab backup`. Both work on the data folder directly, with or without a server. */
#include "server/base/commands.h"

#include "storage/db/moment.h"
#include "storage/records/users.h"

#include <stdlib.h>
#include <string.h>

static void print_user(void *context, const User *user)
{
    (void)context;
    char time[MOMENT_TEXT_SIZE];
    printf("%-24s %-6s %-7s %.10s %10.1f MB\n", user->name, user->admin ? "admin" : "member",
           user->active ? "active" : "revoked", moment_format(user->created_at, time),
           1e-6 * (double)user->stored_bytes);
}

static int manage(Store *store, const char *action, const char *name, bool admin)
{
    char token[TOKEN_SIZE] = "";
    StoreStatus status = !name                          ? users_visit(store, print_user, NULL)
                         : strcmp(action, "add") == 0   ? user_add(store, name, admin, token)
                         : strcmp(action, "renew") == 0 ? user_renew(store, name, token)
                                                        : user_revoke(store, name, false);
    if (status == STORE_CONFLICT)
        return complain(EXIT_FAILURE,
                        "the account '%s' exists already; 'looplab user renew' gives it a new token", name);
    if (status == STORE_MISSING)
        return complain(EXIT_FAILURE, "there is no account '%s' in %s", name, store_folder(store));
    if (status)
        return complain(EXIT_FAILURE, "cannot use the database in %s%s", store_folder(store),
                        status == STORE_FULL ? ": the disk is full" : "");
    if (*token)
        puts(token);
    return EXIT_SUCCESS;
}

int command_user(const Config *config)
{
    const char *action = config->operands[0], *name = config->operands[1];
    bool adds = strcmp(action, "add") == 0;
    bool takes_name = adds || strcmp(action, "renew") == 0 || strcmp(action, "revoke") == 0;
    if ((takes_name ? !name : name || strcmp(action, "list") != 0) || (config->admin && !adds))
        return complain(EXIT_USAGE,
                        "usage: looplab user add NAME [--admin] | list | renew NAME | revoke NAME");
    if (adds && !user_name_is_valid(name))
        return complain(EXIT_USAGE, "an account's name must be %s", USER_NAME_RULE);
    Error error;
    Store *store = store_open(&(StoreOptions){.folder = config->data}, &error);
    if (!store)
        return complain(EXIT_FAILURE, "%s", error.message);
    int status = manage(store, action, name, config->admin);
    store_close(store);
    return status;
}

int command_backup(const Config *config)
{
    Error error;
    if (!store_back_up(config->data, config->operands[0], &error))
        return complain(EXIT_FAILURE, "%s", error.message);
    return EXIT_SUCCESS;
}
