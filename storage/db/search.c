#include "storage/db/search.h"

#include <locale.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <wctype.h>

static locale_t unicode;

static void load_locale(void)
{
    unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
}

/* Lowers ASCII and the two-byte letters of UTF-8: accented Latin, Greek and Cyrillic. */
static void append_lowered(Buffer *out, const unsigned char *text)
{
    size_t length = text ? strlen((const char *)text) : 0;
    unsigned char *to = (unsigned char *)buffer_reserve(out, length + 1);
    if (!to)
        return;
    for (size_t i = 0; i < length; i++) {
        to[i] = text[i] >= 'A' && text[i] <= 'Z' ? text[i] + ('a' - 'A') : text[i];
        if (!unicode || !i || (text[i - 1] & 0xE0) != 0xC0)
            continue;
        wint_t lower = towlower_l((text[i - 1] & 0x1FU) << 6 | (text[i] & 0x3FU), unicode);
        if (lower >= 0x80 && lower < 0x800) {
            to[i - 1] = 0xC0 | lower >> 6;
            to[i] = 0x80 | (lower & 0x3F);
        }
    }
    to[length] = ' ';
    buffer_commit(out, length + 1);
}

static void has_words(sqlite3_context *call, int count, sqlite3_value **values)
{
    Buffer *text = sqlite3_user_data(call);
    buffer_clear(text);
    append_lowered(text, sqlite3_value_text(values[0]));
    size_t words_size = text->size;
    for (int i = 1; i < count; i++)
        append_lowered(text, sqlite3_value_text(values[i]));
    if (text->failed) {
        buffer_free(text);
        sqlite3_result_error_nomem(call);
        return;
    }
    bool found = true;
    for (size_t at = 0; found && at < words_size;) {
        size_t length = strcspn(text->data + at, " ");
        found = memmem(text->data + words_size, text->size - words_size, text->data + at, length);
        at += length + 1;
    }
    sqlite3_result_int(call, found);
}

static void free_scratch(void *scratch)
{
    buffer_free(scratch);
    free(scratch);
}

void search_register(Db *db)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load_locale);
    Buffer *scratch = calloc(1, sizeof *scratch);
    if (scratch)
        sqlite3_create_function_v2(db_handle(db), "has_words", -1, SQLITE_UTF8 | SQLITE_DETERMINISTIC,
                                   scratch, has_words, NULL, NULL, free_scratch);
}
