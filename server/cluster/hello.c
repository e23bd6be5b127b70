#include "server/cluster/hello.h"

#include "engine/base/json.h"
#include "engine/engine.h"

#include <stdlib.h>
#include <string.h>

/* Raise it with any change to wire.h or channel.h. */
enum { PROTOCOL = 2, ANSWER_MS = 1000 };

static json_t *read_json(const natsMsg *message)
{
    return message ? json_loadb(natsMsg_GetData(message), (size_t)natsMsg_GetDataLength(message), 0, NULL)
                   : NULL;
}

/* Takes over `value`. The caller frees the text, which is NULL if memory ran out. */
static char *write_json(json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT);
    json_decref(value);
    return text;
}

Reception hello_say(Broker *broker, const Hello *hello, double *timeout, Error *refusal)
{
    char *text = write_json(json_pack("{ss si sI ss si sb}", "version", ENGINE_VERSION, "protocol", PROTOCOL,
                                      "worker", (json_int_t)hello->worker, "name", hello->name, "slots",
                                      hello->slots, "leaving", hello->leaving));
    natsMsg *message = text ? broker_ask(broker, TOPIC_HELLO, text, ANSWER_MS) : NULL;
    json_t *answer = read_json(message);
    const char *reason = json_string_value(json_object_get(answer, "refusal"));
    *timeout = json_number_value(json_object_get(answer, "timeout"));
    Reception reception = reason ? RECEPTION_REFUSAL : *timeout > 0 ? RECEPTION_WELCOME : RECEPTION_NONE;
    if (reason)
        error_set(refusal, STATUS_INVALID, "%s", reason);
    json_decref(answer);
    natsMsg_Destroy(message);
    free(text);
    return reception;
}

bool hello_finds_server(Broker *broker)
{
    natsMsg *answer = broker_ask(broker, TOPIC_HELLO, "{}", ANSWER_MS);
    bool found = answer;
    natsMsg_Destroy(answer);
    return found;
}

static Reception judge(const json_t *said, Hello *hello, Error *refusal)
{
    const char *version = json_string_value(json_object_get(said, "version"));
    const char *name = json_string_value(json_object_get(said, "name"));
    json_int_t protocol = json_integer_value(json_object_get(said, "protocol"));
    json_int_t slots = json_integer_value(json_object_get(said, "slots"));
    if (!version)
        return RECEPTION_NONE;
    if (name && is_plain_name(name, LONGEST_WORKER_NAME, "."))
        snprintf(hello->name, sizeof hello->name, "%s", name);
    if (strcmp(version, ENGINE_VERSION) != 0 || protocol != PROTOCOL) {
        error_set(
            refusal, STATUS_INVALID,
            "the server is looplab %s (protocol %d) and this worker %.32s (protocol %lld); their results "
            "could differ, so install the same version on both",
            ENGINE_VERSION, PROTOCOL, version, (long long)protocol);
        return RECEPTION_REFUSAL;
    }
    hello->worker = (uint64_t)json_integer_value(json_object_get(said, "worker"));
    hello->slots = (int)slots;
    hello->leaving = json_is_true(json_object_get(said, "leaving"));
    if (hello->worker && *hello->name && slots >= 1 && slots <= MOST_WORKER_SLOTS)
        return RECEPTION_WELCOME;
    error_set(refusal, STATUS_INVALID, "a worker needs an id, a plain name and 1 to %d slots",
              MOST_WORKER_SLOTS);
    return RECEPTION_REFUSAL;
}

Reception hello_read(const natsMsg *message, Hello *hello, Error *refusal)
{
    *hello = (Hello){0};
    json_t *said = read_json(message);
    Reception reception = judge(said, hello, refusal);
    json_decref(said);
    return reception;
}

void hello_answer(Broker *broker, const natsMsg *message, double timeout, const Error *refusal)
{
    char *text = write_json(refusal ? json_pack("{so}", "refusal", json_from_text(refusal->message))
                                    : json_pack("{sf}", "timeout", timeout));
    if (text)
        broker_answer(broker, message, text);
    free(text);
}
