#include "server/http/listener.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

typedef union Address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} Address;

static int listen_at(const struct addrinfo *address)
{
    int descriptor = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (descriptor < 0)
        return -1;
    setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (bind(descriptor, address->ai_addr, address->ai_addrlen) == 0 && listen(descriptor, SOMAXCONN) == 0)
        return descriptor;
    int cause = errno;
    close(descriptor);
    errno = cause;
    return -1;
}

bool listener_open(Listener *listener, const char *host, int port, Error *error)
{
    char service[16];
    snprintf(service, sizeof service, "%d", port);
    struct addrinfo *found = NULL;
    int failure = getaddrinfo(host, service, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (failure || !found)
        return !error_set(error, STATUS_INVALID, "cannot listen on '%s': %s", host, gai_strerror(failure));
    /* For a name with both, IPv4 is what most clients try. */
    const struct addrinfo *chosen = found;
    for (const struct addrinfo *other = found; other; other = other->ai_next)
        if (chosen->ai_family != AF_INET && other->ai_family == AF_INET)
            chosen = other;
    listener->socket = listen_at(chosen);
    int cause = errno;
    freeaddrinfo(found);
    if (listener->socket < 0)
        return !error_set(error, STATUS_INVALID, "cannot listen on %s port %d: %s%s", host, port,
                          strerror(cause), cause == EADDRINUSE ? "; choose another with --port" : "");
    Address bound = {0};
    getsockname(listener->socket, &bound.any, &(socklen_t){sizeof bound});
    bool v4 = bound.any.sa_family == AF_INET;
    listener->port = ntohs(v4 ? bound.v4.sin_port : bound.v6.sin6_port);
    listener->loopback =
        v4 ? ntohl(bound.v4.sin_addr.s_addr) >> 24 == 127 : IN6_IS_ADDR_LOOPBACK(&bound.v6.sin6_addr);
    return true;
}
