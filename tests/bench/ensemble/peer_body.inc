/* RK4 with steps of 1 s. The includer defines PEER (its name), Value (WIDTH doubles), GROUP (how many values go
 * side by side, to hide the latency of the root) and root(). */

#define EACH(count, index) _Pragma("GCC unroll 16") for (size_t index = 0; (index) < (count); (index)++)

static inline __attribute__((always_inline)) void find_rates(const Value *outlets, const Value *levels, Value *rates)
{
    Value flows[TANKS];
    EACH(TANKS, i) flows[i] = outlets[i] * root(levels[i]);
    EACH(TANKS, i) rates[i] = PEER_FEED[i] - flows[i];
    rates[0] += flows[2];
    rates[1] += flows[3];
}

static inline __attribute__((always_inline)) void step(Value outlets[][TANKS], Value levels[][TANKS])
{
    static const double reach[] = {0.5, 0.5, 1, 0}, share[] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
    Value stage[GROUP][TANKS], next[GROUP][TANKS], rates[TANKS];
    EACH(GROUP, g) EACH(TANKS, i) stage[g][i] = next[g][i] = levels[g][i];
    EACH(4, s) EACH(GROUP, g) {
        find_rates(outlets[g], stage[g], rates);
        EACH(TANKS, i) stage[g][i] = levels[g][i] + reach[s] * rates[i];
        EACH(TANKS, i) next[g][i] += share[s] * rates[i];
    }
    EACH(GROUP, g) EACH(TANKS, i) levels[g][i] = next[g][i];
}

void PEER(double sums[TANKS])
{
    for (size_t first = 0; first < PEER_RUNS; first += (size_t)GROUP * WIDTH) {
        union {
            Value values[GROUP][TANKS];
            double lanes[GROUP][TANKS][WIDTH];
        } outlets, levels;
        EACH(GROUP, g) EACH(TANKS, i) EACH(WIDTH, lane) {
            outlets.lanes[g][i][lane] = peer_outlet(first + g * WIDTH + lane, i);
            levels.lanes[g][i][lane] = PEER_START[i];
        }
        for (size_t k = 0; k < PEER_STEPS; k++)
            step(outlets.values, levels.values);
        EACH(GROUP, g) EACH(TANKS, i) EACH(WIDTH, lane) sums[i] += levels.lanes[g][i][lane];
    }
}
