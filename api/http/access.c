#include "api/http/access.h"

#include "api/http/request.h"
#include "api/http/response.h"
#include "api/http/state.h"
#include "storage/records/users.h"

#include <arpa/inet.h>
#include <string.h>
#include <strings.h>

static const char *after_scheme(const char *origin)
{
    const char *mark = strstr(origin, "://");
    return mark ? mark + 3 : "";
}

/* ":8080" or "", from an authority such as "[::1]:8080". */
static const char *port_of(const char *authority)
{
    const char *bracket = strrchr(authority, ']');
    return strchrnul(bracket ? bracket : authority, ':');
}

static bool names_loopback(const char *authority)
{
    char host[64];
    const char *port = port_of(authority);
    if (*port && port[1 + strspn(port + 1, "0123456789")])
        return false;
    snprintf(host, sizeof host, "%.*s", (int)(port - authority), authority);
    struct in_addr address;
    return strcasecmp(host, "localhost") == 0 || strcmp(host, "[::1]") == 0 ||
           (inet_pton(AF_INET, host, &address) == 1 && ntohl(address.s_addr) >> 24 == 127);
}

static bool same_text(const char *a, const char *b)
{
    return a && b && *a && strcasecmp(a, b) == 0;
}

static const char *bearer_token(const Request *request)
{
    const char *value = request_header(request, "Authorization");
    return value && strncasecmp(value, "Bearer ", 7) == 0 ? value + 7 + strspn(value + 7, " ") : NULL;
}

static bool is_named_origin(const Request *request, const char *origin)
{
    for (const char *const *named = request->api->options.origins; *named; named++)
        if (same_text(origin, *named))
            return true;
    return false;
}

static bool is_named_host(const Request *request, const char *host)
{
    for (const char *const *named = request->api->options.origins; *named; named++)
        if (same_text(host, after_scheme(*named)))
            return true;
    return false;
}

bool access_answer_preflight(const Request *request, Response *response)
{
    if (strcmp(request->method, "OPTIONS") != 0 ||
        !is_named_origin(request, request_header(request, "Origin")))
        return false;
    response->status = 204;
    response_header(response, "Access-Control-Allow-Methods", "GET, HEAD, POST, PATCH, DELETE");
    response_header(response, "Access-Control-Allow-Headers",
                    "Authorization, Content-Type, Idempotency-Key, Last-Event-ID, Cache-Control");
    response_header(response, "Access-Control-Allow-Private-Network", "true");
    response_header(response, "Access-Control-Max-Age", "600");
    return true;
}

void access_allow_page(const Request *request, Response *response)
{
    const char *origin = request_header(request, "Origin");
    if (*request->api->options.origins)
        response_header(response, "Vary", "Origin");
    if (!is_named_origin(request, origin))
        return;
    response_header(response, "Access-Control-Allow-Origin", "%s", origin);
    response_header(response, "Access-Control-Expose-Headers",
                    "Location, Retry-After, Idempotent-Replayed, Content-Disposition");
}

static bool origin_is_ours(const Request *request, const char *origin, const char *host)
{
    const char *authority = after_scheme(origin);
    if (is_named_origin(request, origin) || same_text(authority, host))
        return true;
    if (!request->accounts)
        return host && names_loopback(authority) && strcmp(port_of(authority), port_of(host)) == 0;
    /* A proxy may have rewritten Host. No page can forge these headers, or send a token that it does not
     * have. */
    return bearer_token(request) || same_text(authority, request_header(request, "X-Forwarded-Host")) ||
           same_text(request_header(request, "Sec-Fetch-Site"), "same-origin");
}

static StoreStatus needs_accounts(const Request *request, bool *accounts)
{
    *accounts = true;
    return request->api->options.loopback ? users_exist(request->store, accounts, NULL) : STORE_OK;
}

bool access_check_origin(Request *request, Response *response)
{
    if (problem_store(response, needs_accounts(request, &request->accounts), "account"))
        return false;
    const char *host = *request->authority ? request->authority : request_header(request, "Host");
    const char *origin = request_header(request, "Origin");
    if (!request->accounts && host && !names_loopback(host) && !is_named_host(request, host))
        problem(
            response, 403, "foreign_host",
            "without accounts this server answers only as localhost, not as '%.100s'; see `looplab user add`",
            host);
    else if (origin && !origin_is_ours(request, origin, host))
        problem(response, 403, "foreign_origin",
                "pages of '%.100s' may not use this server, unless its admin names them with --origin",
                origin);
    return !response->status;
}

const char *access_session(const Request *request)
{
    const char *session = request->cookie(request->connection, request->api->cookie_name);
    return session ? session : request->cookie(request->connection, SESSION_COOKIE);
}

static const char *credential(const Request *request)
{
    const char *token = bearer_token(request);
    return token ? token : access_session(request);
}

void problem_unauthorized(Response *response, const char *detail)
{
    problem(response, 401, "unauthorized", "%s", detail);
    response_header(response, "WWW-Authenticate", "Bearer realm=\"looplab\"");
}

bool access_check_caller(Request *request, Response *response)
{
    if (!request->accounts) {
        request->caller = (Caller){.name = LOCAL_OWNER, .admin = true};
        return true;
    }
    const char *token = credential(request);
    StoreStatus status = token ? token_check(request->store, token, &request->caller) : STORE_MISSING;
    if (request->route->access == ACCESS_PUBLIC)
        return true;
    if (status == STORE_MISSING)
        problem_unauthorized(response, token
                                           ? "the token is unknown, revoked or expired"
                                           : "this server has accounts: send 'Authorization: Bearer TOKEN'");
    else if (!problem_store(response, status, "account") && request->route->access == ACCESS_ADMIN &&
             !request->caller.admin)
        problem(response, 403, "forbidden", "only an admin may do this");
    return !response->status;
}

bool access_still_granted(const Request *request)
{
    bool accounts = true;
    Caller caller;
    if (request->accounts)
        return !token_check(request->store, credential(request), &caller);
    return !needs_accounts(request, &accounts) && !accounts;
}

bool access_check_owner(const Request *request, Response *response, const char *owner, const char *thing)
{
    return !problem_store(response, caller_changes(&request->caller, owner) ? STORE_OK : STORE_FORBIDDEN,
                          thing);
}
