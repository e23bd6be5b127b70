/* A download holds tens of millions of numbers, and printf needs up to three tries for each. Magnitudes from
 * 1e-14 to 1e15 are therefore converted exactly in 128-bit integers: scale the interval of reals that round
 * to the value up to 17 or 18 digits, then drop digits for as long as the interval still holds a candidate.
 */
#include "engine/base/number.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef unsigned __int128 Wide;

typedef struct Decimal {
    uint64_t digits;
    int exponent; /* the value is digits * 10^exponent */
} Decimal;

static Wide power_of_five(int exponent)
{
    Wide power = 1;
    for (Wide base = 5; exponent; exponent >>= 1, base *= base)
        if (exponent & 1)
            power *= base;
    return power;
}

static Decimal shortest_decimal(double magnitude)
{
    uint64_t bits = 0;
    memcpy(&bits, &magnitude, sizeof bits);
    uint64_t fraction = bits & ((UINT64_C(1) << 52) - 1);
    int binary = (int)(bits >> 52) - 1023;
    int scale = 16 - (int)floor(binary * 0.30102999566398120); /* log10(2) */

    /* In quarters of the last place: the gap below a power of two is half the gap above it. */
    Wide quarter = power_of_five(scale);
    Wide middle = (fraction | UINT64_C(1) << 52) * quarter * 4;
    int shift = 54 - binary - scale;
    uint64_t low = (uint64_t)((middle - (fraction ? 2 : 1) * quarter) >> shift) + 1;
    uint64_t high = (uint64_t)((middle + 2 * quarter - 1) >> shift);
    uint64_t digits = (uint64_t)(middle >> shift);
    uint64_t round_up = (uint64_t)(middle >> (shift - 1)) & 1;

    int exponent = -scale;
    for (; (low + 9) / 10 <= high / 10; exponent++) {
        low = (low + 9) / 10;
        high /= 10;
        round_up = digits % 10 >= 5;
        digits /= 10;
    }
    digits += round_up;
    return (Decimal){digits < low ? low : digits > high ? high : digits, exponent};
}

static char *write_decimal(char *out, Decimal decimal)
{
    char reversed[20];
    int count = 0;
    for (uint64_t rest = decimal.digits; rest; rest /= 10)
        reversed[count++] = (char)('0' + rest % 10);

    int leading = count + decimal.exponent - 1; /* the power of ten of the first digit */
    int written_exponent = leading < -5 ? leading : 0;
    leading -= written_exponent;
    for (int place = leading > 0 ? leading : 0; place >= 0 || count; place--) {
        if (place == -1)
            *out++ = '.';
        *out++ = place <= leading && count ? reversed[--count] : '0';
    }
    if (written_exponent) {
        *out++ = 'e';
        *out++ = '-';
        if (written_exponent <= -10)
            *out++ = '1';
        *out++ = (char)('0' - written_exponent % 10);
    }
    return out;
}

/* Whole numbers of 16 digits and more get an exponent: as integers, JSON readers would overflow on them. */
static size_t format_by_trial(double value, char text[NUMBER_TEXT_SIZE])
{
    int length = 0;
    for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        length = digits > DBL_DIG ? snprintf(text, NUMBER_TEXT_SIZE, "%.*e", digits - 1, value)
                                  : snprintf(text, NUMBER_TEXT_SIZE, "%.*g", digits, value);
        if (strtod(text, NULL) == value)
            break;
    }
    return (size_t)length;
}

size_t number_format(double value, char text[NUMBER_TEXT_SIZE])
{
    double magnitude = fabs(value);
    char *out = text;
    if (magnitude == 0) {
        *out++ = '0';
    } else if (magnitude >= 2e-14 && magnitude < 1e15) {
        if (value < 0)
            *out++ = '-';
        out = write_decimal(out, shortest_decimal(magnitude));
    } else {
        return format_by_trial(value, text);
    }
    *out = '\0';
    return (size_t)(out - text);
}

double number_rounded(double value, int digits)
{
    if (!isnormal(value))
        return value;
    double exponent = floor(log10(fabs(value))) - (digits - 1), power = pow(10, fabs(exponent));
    return exponent < 0 ? round(value * power) / power : round(value / power) * power;
}
