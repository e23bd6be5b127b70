#include "engine/spec/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { LONGEST_WORD = 64 };

/* An edit costs EDIT and a change of case 1, so that `H1` is nearer to `h1` than to `H2`. */
enum { EDIT = 4 };

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static size_t replacement_cost(char a, char b)
{
    return a == b ? 0 : tolower((unsigned char)a) == tolower((unsigned char)b) ? 1 : EDIT;
}

/* Levenshtein's distance, with a swap of two neighbours as one edit. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t rows[3][LONGEST_WORD + 1] = {0};
    for (size_t j = 0; j <= b_length; j++)
        rows[0][j] = j * EDIT;
    for (size_t i = 1; i <= a_length; i++) {
        size_t *row = rows[i % 3];
        const size_t *above = rows[(i + 2) % 3], *two_above = rows[(i + 1) % 3];
        row[0] = i * EDIT;
        for (size_t j = 1; j <= b_length; j++) {
            row[j] = smaller(smaller(above[j], row[j - 1]) + EDIT,
                             above[j - 1] + replacement_cost(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                row[j] = smaller(row[j], two_above[j - 2] + EDIT);
        }
    }
    return rows[a_length % 3][b_length];
}

const char *suggest_nearest(const char *word, const char *const *candidates, size_t count)
{
    size_t length = strnlen(word, LONGEST_WORD);
    const char *nearest = NULL;
    size_t least = SIZE_MAX;
    for (size_t i = 0; i < count; i++) {
        size_t other = strnlen(candidates[i], LONGEST_WORD);
        size_t distance = edit_distance(word, length, candidates[i], other);
        size_t shorter = smaller(length, other), longer = length + other - shorter;
        bool abbreviation = shorter >= 3 && strncmp(word, candidates[i], shorter) == 0;
        bool near = 2 * distance <= longer * EDIT || abbreviation;
        if (near && distance < least) {
            least = distance;
            nearest = candidates[i];
        }
    }
    return nearest;
}
