/* child_server.h - a child that serves one connection on a private socket, and ends with us. */
#ifndef EJ_DEVICE_CHILD_SERVER_H
#define EJ_DEVICE_CHILD_SERVER_H

#include "base/error.h"

struct ej_server;

/*
 * Starts argv with --socket=PATH added, and connects to that. *socket is -1 if the program has
 * ended instead. On success the caller ends the server.
 */
errcode_t ej_server_start(const char *const *argv, struct ej_server **server_out, int *socket);
/* What it has printed so far, or the start of that. */
void ej_server_output(const struct ej_server *server, char *text, size_t size);
/* Waits for its end. One that `was_used` ends by itself, now that the connection is closed. */
void ej_server_end(struct ej_server *server, bool was_used);

#endif
