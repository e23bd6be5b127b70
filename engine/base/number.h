/* Doubles as text: the fewest digits that read back to the same bits. */
#pragma once

#include <stddef.h>

enum { NUMBER_TEXT_SIZE = 32 };

/* Writes a finite `value` in JSON's number syntax, with a zero byte after it, and returns the length. */
size_t number_format(double value, char text[NUMBER_TEXT_SIZE]);

/* To so many significant digits, for a default that is shown to the user. */
double number_rounded(double value, int digits);
