#include "server/http/clients.h"

#include "storage/db/moment.h"

#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/socket.h>

/* Far below any real link. */
static const double LEAST_BYTES_A_SECOND = 8192;

struct Client {
    int socket;
    _Atomic double since;  /* when it became the client's turn, moved by its progress; infinite during ours */
    _Atomic double leeway; /* seconds beyond the timeout, for taking in a large answer */
    bool hung_up;
    Client *next, **link;
};

struct Clients {
    size_t most, count;
    double timeout;
    pthread_mutex_t mutex;
    Client *first;
};

Clients *clients_new(size_t most, double timeout)
{
    Clients *clients = calloc(1, sizeof *clients);
    if (clients) {
        clients->most = most;
        clients->timeout = timeout;
        pthread_mutex_init(&clients->mutex, NULL);
    }
    return clients;
}

void clients_free(Clients *clients)
{
    free(clients);
}

/* The client's thread wakes to a dead socket, and cleans up as for any lost connection. */
static void hang_up(Clients *clients, Client *client)
{
    shutdown(client->socket, SHUT_RDWR);
    client->hung_up = true;
    clients->count--;
}

static void make_room(Clients *clients)
{
    Client *slowest = NULL;
    for (Client *client = clients->first; client; client = client->next)
        if (!client->hung_up && client->since < (slowest ? slowest->since : INFINITY))
            slowest = client;
    if (slowest)
        hang_up(clients, slowest);
}

Client *clients_admit(Clients *clients, int socket)
{
    Client *client = calloc(1, sizeof *client);
    if (!client)
        return NULL;
    client->socket = socket;
    client_awaited(client, 0);
    pthread_mutex_lock(&clients->mutex);
    if (++clients->count > clients->most)
        make_room(clients);
    client->link = &clients->first;
    client->next = clients->first;
    if (client->next)
        client->next->link = &client->next;
    clients->first = client;
    pthread_mutex_unlock(&clients->mutex);
    return client;
}

void clients_remove(Clients *clients, Client *client)
{
    if (!client)
        return;
    pthread_mutex_lock(&clients->mutex);
    *client->link = client->next;
    if (client->next)
        client->next->link = client->link;
    clients->count -= !client->hung_up;
    pthread_mutex_unlock(&clients->mutex);
    free(client);
}

void clients_sweep(Clients *clients)
{
    double now = steady_seconds();
    pthread_mutex_lock(&clients->mutex);
    for (Client *client = clients->first; client; client = client->next)
        if (!client->hung_up && client->since + client->leeway + clients->timeout < now)
            hang_up(clients, client);
    pthread_mutex_unlock(&clients->mutex);
}

void client_awaited(Client *client, size_t answer_bytes)
{
    client->leeway = (double)answer_bytes / LEAST_BYTES_A_SECOND;
    client->since = steady_seconds();
}

void client_sent(Client *client, size_t bytes)
{
    client->since = fmin(client->since + (double)bytes / LEAST_BYTES_A_SECOND, steady_seconds());
}

void client_served(Client *client)
{
    client->since = INFINITY;
}
