#include "storage/queue/errands.h"

#include <stdlib.h>
#include <string.h>

enum { ROOM = 2 * MOST_OFFERS };

void errand_clear(Errand *errand)
{
    buffer_free(&errand->definition);
    buffer_free(&errand->answer);
    *errand = (Errand){0};
}

void errands_withdraw(Errands *errands)
{
    for (Errand *errand = errands->items; errand < errands->items + ROOM; errand++)
        if (errand->state == ERRAND_OFFERED)
            errand_clear(errand);
}

static Errand *oldest(Errands *errands, ErrandState state)
{
    Errand *found = NULL;
    for (Errand *errand = errands->items; errand < errands->items + ROOM; errand++)
        if (errand->state == state && (!found || errand->number < found->number))
            found = errand;
    return found;
}

Errand *errands_next(Errands *errands)
{
    return oldest(errands, ERRAND_OFFERED);
}

Errand *errands_find(Errands *errands, const char *definition)
{
    for (Errand *errand = errands->items; errand < errands->items + ROOM; errand++)
        if (errand->state != ERRAND_NONE && strcmp(errand->definition.data, definition) == 0)
            return errand;
    return NULL;
}

void errands_offer(Errands *errands, const char *definition)
{
    Errand *errand = oldest(errands, ERRAND_NONE);
    errand = errand ? errand : oldest(errands, ERRAND_DONE);
    if (!errand || errands_find(errands, definition))
        return;
    errand_clear(errand);
    buffer_text(&errand->definition, definition);
    errand->state = errand->definition.size && !errand->definition.failed ? ERRAND_OFFERED : ERRAND_NONE;
    errand->number = ++errands->offers;
}

void errands_free(Errands *errands)
{
    if (!errands)
        return;
    for (Errand *errand = errands->items; errand < errands->items + ROOM; errand++)
        errand_clear(errand);
    free(errands);
}
