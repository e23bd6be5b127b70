/* `looplab user` and `looplab backup`. Both work on the data folder directly, with or without a server. */
#include "server/base/commands.h"

#include "server/base/file.h"
#include "storage/db/moment.h"
#include "storage/records/users.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAX_ROSTER_BYTES = 1 << 20 };

static void print_user(void *context, const User *user)
{
    (void)context;
    char time[MOMENT_TEXT_SIZE];
    printf("%-24s %-6s %-7s %.10s %10.1f MB\n", user->name, user->admin ? "admin" : "member",
           user->active ? "active" : "revoked", moment_format(user->created_at, time),
           1e-6 * (double)user->stored_bytes);
}

static int complain_of_store(const Store *store, StoreStatus status)
{
    const char *cause = status == STORE_FULL ? ": the disk is full" : "";
    return complain(EXIT_FAILURE, "cannot use the database in %s%s", store_folder(store),
                    status == STORE_LOCKED ? ": another program keeps it locked" : cause);
}

static int manage(Store *store, const char *action, const char *name)
{
    char token[TOKEN_SIZE] = "";
    StoreStatus status = STORE_OK;
    if (!name)
        status = users_visit(store, print_user, NULL);
    else
        status =
            strcmp(action, "renew") == 0 ? user_renew(store, name, token) : user_revoke(store, name, false);
    if (status == STORE_MISSING)
        return complain(EXIT_FAILURE, "there is no account '%s' in %s", name, store_folder(store));
    if (status)
        return complain_of_store(store, status);
    if (*token)
        puts(token);
    return EXIT_SUCCESS;
}

typedef struct Roster {
    NewUser users[MAX_NEW_USERS];
    size_t count;
} Roster;

static Status add_name(Roster *roster, const char *name, Error *error)
{
    if (!user_name_is_valid(name))
        return error_set(error, STATUS_INVALID, "an account's name must be %s; '%.80s' is not",
                         USER_NAME_RULE, name);
    if (roster->count == MAX_NEW_USERS)
        return error_set(error, STATUS_INVALID, "the limit is %d accounts at one time", MAX_NEW_USERS);
    snprintf(roster->users[roster->count++].name, OWNER_NAME_SIZE, "%s", name);
    return STATUS_OK;
}

/* One name per line, as a spreadsheet saves a column: perhaps with a byte order mark, quotes and the heading
 * "name". */
static Status read_names(Roster *roster, const char *path, Error *error)
{
    static const char padding[] = " \t\r\"";
    Buffer text = {0};
    Status status = file_read(path, MAX_ROSTER_BYTES, &text, error);
    if (!status && text.size && strlen(text.data) != text.size)
        status = error_set(error, STATUS_INVALID, "%s is not plain text; save it as UTF-8", path);
    char *rest = text.data && strncmp(text.data, "\xEF\xBB\xBF", 3) == 0 ? text.data + 3 : text.data;
    for (int line = 1; !status && rest; line++) {
        char *name = strsep(&rest, "\n");
        name += strspn(name, padding);
        for (size_t length = strlen(name); length && strchr(padding, name[length - 1]);)
            name[--length] = '\0';
        Error reason;
        if (*name && (line > 1 || strcasecmp(name, "name") != 0) && add_name(roster, name, &reason))
            status = error_set(error, STATUS_INVALID, "%s, line %d: %s", path, line, reason.message);
    }
    buffer_free(&text);
    return status;
}

static Status read_roster(Roster *roster, const Config *config, Error *error)
{
    for (int i = 1; i < config->operand_count; i++)
        if (add_name(roster, config->operands[i], error))
            return STATUS_INVALID;
    if (*config->from && read_names(roster, config->from, error))
        return STATUS_INVALID;
    return roster->count ? STATUS_OK : error_set(error, STATUS_INVALID, "%s has no names", config->from);
}

static int add_users(Store *store, Roster *roster, const Config *config)
{
    StoreStatus status = users_add(store, roster->users, roster->count, config->admin);
    for (size_t i = 0; status == STORE_CONFLICT && i < roster->count; i++)
        if (roster->users[i].taken)
            complain(0, "the account '%s' exists already%s; 'looplab user renew' gives it a new token",
                     roster->users[i].name, roster->count > 1 ? ", or is listed twice" : "");
    if (status == STORE_CONFLICT)
        return complain(EXIT_FAILURE, "no account was made");
    if (status)
        return complain_of_store(store, status);
    Buffer out = {0};
    if (roster->count > 1 || *config->from)
        users_write_csv(roster->users, roster->count, &out);
    else
        buffer_format(&out, "%s\n", roster->users[0].token);
    bool printed = !out.failed && fputs(out.data, stdout) >= 0 && fflush(stdout) == 0;
    buffer_free(&out);
    return printed ? EXIT_SUCCESS
                   : complain(EXIT_FAILURE, "cannot print the tokens; 'looplab user renew' gives new ones");
}

/* A mistyped folder would otherwise give a token that opens nothing, while the real server stays open to all.
 */
static void warn_of_folder(const char *folder, FolderState state)
{
    char path[PATH_MAX];
    complain(
        0,
        "WARNING: %s %s.\n"
        "  No server has ever used this folder. A server on another folder does NOT get this account, and "
        "stays\n"
        "  open to everybody if it has none. If you meant such a server, run this again with its --data.",
        state == FOLDER_EMPTY ? "a NEW database was made in" : "the account was added in",
        realpath(folder, path) ? path : folder);
}

static int use_folder(const Config *config, Roster *roster)
{
    FolderState state = store_folder_state(config->data);
    if (state == FOLDER_EMPTY && !roster)
        return complain(EXIT_FAILURE, "there is no database in %s; name the folder with --data",
                        config->data);
    Error error;
    Store *store = store_open(&(StoreOptions){.folder = config->data}, &error);
    if (!store)
        return complain(EXIT_FAILURE, "%s", error.message);
    int status =
        roster ? add_users(store, roster, config) : manage(store, config->operands[0], config->operands[1]);
    store_close(store);
    if (roster && !status && state != FOLDER_SERVED)
        warn_of_folder(config->data, state);
    return status;
}

static bool has_right_operands(const Config *config)
{
    const char *action = config->operands[0];
    int names = config->operand_count - 1;
    if (strcmp(action, "add") == 0)
        return names || *config->from;
    if (config->admin || *config->from)
        return false;
    if (strcmp(action, "list") == 0)
        return names == 0;
    return names == 1 && (strcmp(action, "renew") == 0 || strcmp(action, "revoke") == 0);
}

int command_user(const Config *config)
{
    if (!has_right_operands(config))
        return complain(
            EXIT_USAGE,
            "usage: looplab user add NAME... [--from FILE] [--admin] | list | renew NAME | revoke NAME");
    if (strcmp(config->operands[0], "add") != 0)
        return use_folder(config, NULL);
    Roster roster = {0};
    Error error;
    return read_roster(&roster, config, &error) ? complain(EXIT_USAGE, "%s", error.message)
                                                : use_folder(config, &roster);
}

int command_backup(const Config *config)
{
    Error error;
    if (!store_back_up(config->data, config->operands[0], &error))
        return complain(EXIT_FAILURE, "%s", error.message);
    return EXIT_SUCCESS;
}
