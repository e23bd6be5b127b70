#include "server/pool/pool.h"

#include "server/pool/attempt.h"
#include "storage/db/moment.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { RETRY_MICROSECONDS = 200000 };

typedef struct Driver {
    const PoolOptions *options;
    Link *link;
    WorkerEntry entry;
    pthread_t thread;
    atomic_bool ended;
    struct Driver *next;
} Driver;

struct Pool {
    PoolOptions options;
    pthread_mutex_t mutex;
    Driver *drivers;
    unsigned spares_started;
};

static Readiness prepare(Driver *driver)
{
    Readiness readiness = driver->link->methods->prepare(driver->link);
    if (driver->entry.pid != driver->link->pid)
        queue_set_pid(driver->options->queue, &driver->entry, driver->link->pid);
    return readiness;
}

static void *drive(void *context)
{
    Driver *driver = context;
    Queue *queue = driver->options->queue;
    for (Readiness readiness; !queue_stopping(queue) && (readiness = prepare(driver)) != LINK_GONE;) {
        if (readiness == LINK_NOT_YET && driver->entry.spare)
            break;
        if (readiness == LINK_NOT_YET) {
            usleep(RETRY_MICROSECONDS);
            continue;
        }
        Task *task = task_take(queue, &driver->entry, steady_seconds() + 1);
        /* A worker that ended while it was idle is no fault of this job's. */
        if (task && prepare(driver) == LINK_READY)
            attempt_run(driver->options, driver->link, task);
        else if (task)
            task_abandon(task);
        else if (driver->entry.spare)
            break;
    }
    queue_leave(queue, &driver->entry);
    driver->link->methods->free(driver->link);
    driver->ended = true;
    return NULL;
}

Pool *pool_new(const PoolOptions *options)
{
    Pool *pool = calloc(1, sizeof *pool);
    if (pool) {
        pool->options = *options;
        pthread_mutex_init(&pool->mutex, NULL);
    }
    return pool;
}

static void join_drivers(Pool *pool, bool all)
{
    for (Driver **link = &pool->drivers; *link;) {
        Driver *driver = *link;
        if (!all && !driver->ended) {
            link = &driver->next;
            continue;
        }
        pthread_join(driver->thread, NULL);
        *link = driver->next;
        free(driver);
    }
}

static bool add_driver(Pool *pool, Link *link, bool spare)
{
    Driver *driver = link ? calloc(1, sizeof *driver) : NULL;
    bool started = false;
    if (driver) {
        driver->options = &pool->options;
        driver->link = link;
        link->entry = &driver->entry;
        (spare ? queue_join_as_spare : queue_join)(pool->options.queue, &driver->entry, link->name,
                                                   link->methods->transport);
        started = pthread_create(&driver->thread, NULL, drive, driver) == 0;
    }
    if (!started) {
        if (driver)
            queue_leave(pool->options.queue, &driver->entry);
        if (link)
            link->methods->free(link);
        free(driver);
        return false;
    }
    pthread_mutex_lock(&pool->mutex);
    join_drivers(pool, false);
    driver->next = pool->drivers;
    pool->drivers = driver;
    pthread_mutex_unlock(&pool->mutex);
    return true;
}

bool pool_add(Pool *pool, Link *link)
{
    return add_driver(pool, link, false);
}

void pool_lend(Pool *pool)
{
    if (!queue_needs_spare(pool->options.queue, pool->options.spares))
        return;
    char name[32];
    snprintf(name, sizeof name, "spare-%u", ++pool->spares_started);
    add_driver(pool, process_link_new(name), true);
}

void pool_free(Pool *pool)
{
    if (pool)
        join_drivers(pool, true);
    free(pool);
}
