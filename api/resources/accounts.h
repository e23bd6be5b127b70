/* /v1/session, where a browser trades a token for a cookie, and /v1/users, where admins manage accounts. */
#pragma once

#include "api/http/message.h"

/* Cancels the unfinished experiments of every revoked account, and closes its rigs. */
void accounts_stop_revoked(Api *api);
