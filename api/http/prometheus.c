#include "api/http/prometheus.h"

#include "api/http/response.h"
#include "api/http/state.h"
#include "engine/engine.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const double LATENCY_LIMITS[LATENCY_BUCKETS] = {0.0005, 0.001, 0.002, 0.005, 0.01,
                                                       0.02,   0.05,  0.2,   1,     5};

void metrics_count(Prometheus *metrics, const Request *request, const Response *response)
{
    size_t index = 0, bucket = 0;
    while (index < MAX_ROUTES && (!request->route || route_at(index) != request->route))
        index++;
    metrics->requests[index][response->status / 100 - 2]++;
    if (request->hold)
        return;
    double seconds = request->answered - request->started;
    while (bucket < LATENCY_BUCKETS && seconds > LATENCY_LIMITS[bucket])
        bucket++;
    metrics->latencies[bucket]++;
    metrics->microseconds += (unsigned long long)(seconds * 1e6);
}

static void declare(Buffer *out, const char *name, const char *type, const char *help)
{
    buffer_format(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

static void write_one(Buffer *out, const char *name, const char *type, const char *help, double value)
{
    declare(out, name, type, help);
    buffer_format(out, "%s %.15g\n", name, value);
}

static void write_requests(Buffer *out, Prometheus *metrics)
{
    declare(out, "looplab_requests_total", "counter", "Requests answered.");
    for (size_t i = 0; i <= MAX_ROUTES; i++) {
        const Route *route = i < MAX_ROUTES ? route_at(i) : NULL;
        for (int class = 0; class < STATUS_CLASSES; class ++)
            if (metrics->requests[i][class])
                buffer_format(out,
                              "looplab_requests_total{method=\"%s\",route=\"%s\",status=\"%dxx\"} %llu\n",
                              route ? route->method : "any", route ? route->path : "other", class + 2,
                              (unsigned long long)metrics->requests[i][class]);
    }
    declare(out, "looplab_request_seconds", "histogram", "Time to answer, without waits and streams.");
    unsigned long long count = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        buffer_format(out, "looplab_request_seconds_bucket{le=\"%g\"} %llu\n", LATENCY_LIMITS[i],
                      count += metrics->latencies[i]);
    count += metrics->latencies[LATENCY_BUCKETS];
    buffer_format(out,
                  "looplab_request_seconds_bucket{le=\"+Inf\"} %llu\nlooplab_request_seconds_sum %.6f\n"
                  "looplab_request_seconds_count %llu\n",
                  count, 1e-6 * (double)metrics->microseconds, count);
}

static void write_queue(Buffer *out, Queue *queue)
{
    QueueCounts counts = queue_counts(queue);
    write_one(out, "looplab_experiments_queued", "gauge", "Experiments that wait.", (double)counts.queued);
    write_one(out, "looplab_experiments_running", "gauge", "Experiments under way.", (double)counts.running);
    declare(out, "looplab_experiments_ended_total", "counter", "Experiments that ended.");
    for (Stage stage = STAGE_SUCCEEDED; stage <= STAGE_CANCELLED; stage++)
        buffer_format(out, "looplab_experiments_ended_total{status=\"%s\"} %llu\n", STAGE_NAMES[stage],
                      (unsigned long long)counts.ended[stage]);
    write_one(out, "looplab_shards_total", "counter", "Shards finished.", (double)counts.shards);
    write_one(out, "looplab_retries_total", "counter", "Jobs that had to be done again.",
              (double)counts.retries);
    write_one(out, "looplab_workers", "gauge", "Workers.", (double)counts.workers);
    write_one(out, "looplab_workers_busy", "gauge", "Workers with a job.", (double)counts.busy_workers);
}

static void write_process(Buffer *out)
{
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    write_one(out, "process_cpu_seconds_total", "counter", "CPU time of the server, without its workers.",
              (double)used.tv_sec + 1e-9 * (double)used.tv_nsec);
    char line[128];
    FILE *file = fopen("/proc/self/statm", "re");
    if (file && fgets(line, sizeof line, file))
        write_one(out, "process_resident_memory_bytes", "gauge", "Memory of the server, without its workers.",
                  strtod(strchrnul(line, ' '), NULL) * (double)sysconf(_SC_PAGESIZE));
    if (file)
        fclose(file);
    DIR *folder = opendir("/proc/self/fd");
    if (!folder)
        return;
    int count = -3; /* ".", ".." and the folder itself */
    while (readdir(folder))
        count++;
    closedir(folder);
    write_one(out, "process_open_fds", "gauge", "Open descriptors.", count);
}

static void get_metrics(Request *request, Response *response)
{
    Api *api = request->api;
    Buffer *out = &response->body;
    declare(out, "looplab_info", "gauge", "The version.");
    buffer_text(out, "looplab_info{version=\"" ENGINE_VERSION "\"} 1\n");
    write_requests(out, &api->metrics);
    write_queue(out, request->queue);
    pthread_mutex_lock(&api->mutex);
    size_t held = api->held;
    pthread_mutex_unlock(&api->mutex);
    write_one(out, "looplab_streams", "gauge", "Open event streams, waits and downloads.", (double)held);
    write_one(out, "looplab_database_bytes", "gauge", "The database and its log.",
              (double)store_bytes(request->store));
    write_one(out, "looplab_disk_full", "gauge", "1 while new work is refused.",
              !store_has_room(request->store));
    write_process(out);
    response->status = 200;
    response->type = "text/plain; version=0.0.4; charset=utf-8";
}

static const char *const types[] = {"text/plain", NULL};

const Route metric_routes[] = {
    {"GET", "/metrics", get_metrics, "get_metrics", "Counters and gauges for Prometheus", .types = types},
    {0},
};
