/* Keeps slow and vanished clients from using up the server. Whenever it is a client's turn it has a deadline,
 * which only real progress moves. An idle timeout would not do: a byte every few seconds defeats it. */
#pragma once

#include <stddef.h>

typedef struct Clients Clients;
typedef struct Client Client;

Clients *clients_new(size_t most, double timeout);
void clients_free(Clients *clients);

/* If that makes too many, the client that has kept the server waiting longest is hung up on. */
Client *clients_admit(Clients *clients, int socket);
/* Before the socket is closed. */
void clients_remove(Clients *clients, Client *client);
/* Hangs up on those whose deadline has passed. */
void clients_sweep(Clients *clients);

/* It is the client's turn: to take in an answer of that size, or to send a request. */
void client_awaited(Client *client, size_t answer_bytes);
void client_sent(Client *client, size_t bytes);
/* It is the server's turn, for as long as that takes. */
void client_served(Client *client);
