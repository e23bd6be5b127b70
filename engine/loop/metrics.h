/* The score of a run, kept up sample by sample so that memory does not grow with its length. */
#pragma once

#include "engine/loop/process.h"

typedef struct Metrics Metrics;

Metrics *metrics_new(Arena *arena, const Process *process);

/* After process_start(). */
void metrics_start(Metrics *metrics);

/* After process_apply(). */
void metrics_add(Metrics *metrics);

/* Sets "metrics" and "violations" in `result`. */
void metrics_write(const Metrics *metrics, json_t *result);

/* Warns of violated limits and of outputs that were not finite. */
void metrics_report(const Metrics *metrics, Warnings *warnings);
