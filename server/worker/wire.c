#include "server/worker/wire.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

/* One long run should not cost its memory for ever. */
enum { KEPT_PAYLOAD_BYTES = 1 << 20 };

/* After a call that failed: whether it is worth making again. */
static bool await_socket(int socket, short events, int timeout_ms)
{
    if (errno != EAGAIN)
        return errno == EINTR;
    int ready = poll(&(struct pollfd){.fd = socket, .events = events}, 1, timeout_ms);
    if (!ready)
        errno = ETIMEDOUT;
    return ready > 0 || errno == EINTR;
}

bool wire_send(int socket, FrameHeader header, const void *payload, int timeout_ms)
{
    for (size_t sent = 0; sent < sizeof header + header.size;) {
        size_t of_header = sent < sizeof header ? sent : sizeof header, of_payload = sent - of_header;
        struct iovec parts[] = {
            {(char *)&header + of_header, sizeof header - of_header},
            {header.size ? (char *)payload + of_payload : NULL, header.size - of_payload}};
        ssize_t count =
            sendmsg(socket, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (count < 0 && !await_socket(socket, POLLOUT, timeout_ms))
            return false;
        sent += count > 0 ? (size_t)count : 0;
    }
    return true;
}

Arrival wire_receive(int socket, Frame *frame, int timeout_ms)
{
    if (!frame->received && frame->payload.capacity > KEPT_PAYLOAD_BYTES)
        buffer_free(&frame->payload);
    if (!frame->received)
        buffer_clear(&frame->payload);
    for (;;) {
        bool in_header = frame->received < sizeof frame->header;
        size_t left = sizeof frame->header + (in_header ? 0 : frame->header.size) - frame->received;
        char *place = in_header                 ? (char *)&frame->header + frame->received
                      : left <= MAX_FRAME_BYTES ? buffer_reserve(&frame->payload, left)
                                                : NULL;
        if (!place)
            return ARRIVAL_CLOSED;
        if (!left) {
            frame->received = 0;
            return ARRIVAL_FRAME;
        }
        ssize_t count = recv(socket, place, left, MSG_DONTWAIT);
        if (!count || (count < 0 && !await_socket(socket, POLLIN, timeout_ms)))
            return count && errno == ETIMEDOUT ? ARRIVAL_NONE_YET : ARRIVAL_CLOSED;
        if (count > 0 && !in_header)
            buffer_commit(&frame->payload, (size_t)count);
        frame->received += count > 0 ? (size_t)count : 0;
    }
}

void payload_add_text(Buffer *payload, const char *text)
{
    buffer_append(payload, text, strlen(text) + 1);
}

const char *payload_text(const Buffer *payload, size_t *offset)
{
    if (*offset >= payload->size)
        return NULL;
    const char *text = payload->data + *offset, *end = memchr(text, 0, payload->size - *offset);
    if (!end)
        return NULL;
    *offset += (size_t)(end - text) + 1;
    return text;
}
