/* The tableau of Dormand-Prince 5(4), from its second stage on. The last row of A gives the step's end, and E
 * weighs all seven stages for its error. */
#pragma once

static const double DORMAND_PRINCE_C[] = {0.2, 0.3, 0.8, 8.0 / 9, 1, 1};
static const double DORMAND_PRINCE_A[6][6] = {
    {0.2},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};
static const double DORMAND_PRINCE_E[] = {71.0 / 57600,      0,          -71.0 / 16695, 71.0 / 1920,
                                          -17253.0 / 339200, 22.0 / 525, -1.0 / 40};
