#include "api/import/encoding.h"

#include "api/import/cells.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#define SIGNATURE(bytes) bytes, sizeof(bytes) - 1

const char *encoding_foreign_format(const char *head, size_t size)
{
    static const struct {
        const char *bytes;
        size_t size;
        const char *advice;
    } formats[] = {
        {SIGNATURE("\xD0\xCF\x11\xE0"),
         "an old Excel workbook (.xls), or one with a password; save the sheet as .xlsx or CSV"},
        {SIGNATURE("\x1F\x8B"), "a gzip archive; unpack it first"},
        {SIGNATURE("\x89HDF"), "an HDF5 file; export the data as CSV"},
        {SIGNATURE("\x93NUMPY"), "a NumPy array; save it with numpy.savetxt"},
        {SIGNATURE("TDSm"), "a LabVIEW TDMS file; export the data as CSV"},
        {SIGNATURE("PAR1\x15"), "a Parquet file; export the data as CSV"},
        {SIGNATURE("SQLite format 3"), "an SQLite database; export the table as CSV"},
        {SIGNATURE("%PDF-"), "a PDF document; upload the log itself"},
        {SIGNATURE("\x89PNG"), "a picture; upload the log itself"},
        {SIGNATURE("\xFF\xD8\xFF"), "a picture; upload the log itself"},
        {SIGNATURE("{\\rtf"), "a rich-text document; save it as plain text"},
        {SIGNATURE("<?xml"), "an XML document; save the table as CSV"},
        {SIGNATURE("<!DOCTYPE"), "a web page; download the raw file instead"},
        {SIGNATURE("<!doctype"), "a web page; download the raw file instead"},
        {SIGNATURE("<html"), "a web page; download the raw file instead"},
    };
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        if (size >= formats[i].size && !memcmp(head, formats[i].bytes, formats[i].size))
            return formats[i].advice;
    if (encoding_wide(head, size))
        return NULL;
    /* Zero bytes do not count: loggers pad with them. */
    size_t controls = 0;
    for (size_t i = 0; i < size; i++)
        controls += head[i] > 0 && head[i] < ' ' && !strchr("\t\n\r\f\x1A\x1B", head[i]);
    return controls * 20 > size ? "binary data; export the log as CSV" : NULL;
}

const char *encoding_wide(const char *head, size_t size)
{
    if (size < 4)
        return NULL;
    if (!memcmp(head, "\xFF\xFE\0\0", 4))
        return "UTF-32LE";
    if (!memcmp(head, "\0\0\xFE\xFF", 4))
        return "UTF-32BE";
    if (!memcmp(head, "\xFF\xFE", 2))
        return "UTF-16LE";
    if (!memcmp(head, "\xFE\xFF", 2))
        return "UTF-16BE";
    size_t zeros[2] = {0, 0};
    for (size_t i = 0; i < size; i++)
        zeros[i % 2] += !head[i];
    if (zeros[1] > size / 3 && zeros[0] <= size / 50)
        return "UTF-16LE";
    return zeros[0] > size / 3 && zeros[1] <= size / 50 ? "UTF-16BE" : NULL;
}

static bool try_decoder(const char *name, iconv_t *decoder)
{
    *decoder = iconv_open("UTF-8", name);
    return (intptr_t)*decoder != -1;
}

bool encoding_open(const char *name, const char *head, size_t size, iconv_t *decoder)
{
    /* As Python, R, Windows and editors call them. */
    static const struct {
        const char *names, *known;
    } aliases[] = {
        {" utf8 utf8sig utf8bom utf8withbom u8 cp65001 ", "UTF-8"},
        {" ansi windows win1252 western mbcs ", "CP1252"},
        {" utf16 unicode ucs2 utf16le utf16lebom ucs2le ", "UTF-16LE"},
        {" utf16be utf16bebom ucs2be ", "UTF-16BE"},
        {" utf32 utf32le ", "UTF-32LE"},
        {" macroman ", "MACINTOSH"},
        {" shiftjis sjis ", "CP932"},
        {" oem dos ", "CP850"},
    };
    const char *wide = encoding_wide(head, size);
    if (wide && is_heading_among(name, " utf16 utf32 unicode ucs2 "))
        return try_decoder(wide, decoder);
    for (size_t i = 0; i < COUNT_OF(aliases); i++)
        if (is_heading_among(name, aliases[i].names))
            return try_decoder(aliases[i].known, decoder);
    char dashed[40] = "", bare[40] = "";
    for (size_t i = 0, kept = 0; name[i] && i + 1 < sizeof dashed; i++) {
        dashed[i] = strchr("_ ", name[i]) ? '-' : name[i];
        if (dashed[i] != '-')
            bare[kept++] = name[i];
    }
    return try_decoder(name, decoder) || try_decoder(dashed, decoder) ||
           (*bare && try_decoder(bare, decoder));
}

/* Returns the length of the UTF-8 sequence at `text`, or 0 if it is malformed. */
static size_t decode_utf8(const unsigned char *text, size_t size, unsigned *point)
{
    static const unsigned smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    size_t length = text[0] < 0xE0 ? 2 : text[0] < 0xF0 ? 3 : 4;
    if (text[0] < 0xC2 || text[0] > 0xF4 || length > size)
        return 0;
    *point = text[0] & (0x7FU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xC0) != 0x80)
            return 0;
        *point = *point << 6 | (text[i] & 0x3F);
    }
    bool surrogate = *point >= 0xD800 && *point <= 0xDFFF;
    return *point < smallest[length] || *point > 0x10FFFF || surrogate ? 0 : length;
}

static char *encode_utf8(char *out, unsigned point)
{
    static const unsigned lead[] = {0, 0xC0, 0xE0, 0xF0};
    int tail = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    *out++ = (char)(lead[tail] | point >> 6 * tail);
    while (tail--)
        *out++ = (char)(0x80 | (point >> 6 * tail & 0x3F));
    return out;
}

static unsigned from_windows_1252(unsigned char byte)
{
    static const unsigned short beyond_latin_1[32] = {
        0x20AC, 0xFFFD, 0x201A, 0x0192, 0x201E, 0x2026, 0x2020, 0x2021, 0x02C6, 0x2030, 0x0160,
        0x2039, 0x0152, 0xFFFD, 0x017D, 0xFFFD, 0xFFFD, 0x2018, 0x2019, 0x201C, 0x201D, 0x2022,
        0x2013, 0x2014, 0x02DC, 0x2122, 0x0161, 0x203A, 0x0153, 0xFFFD, 0x017E, 0x0178};
    return byte < 0xA0 ? beyond_latin_1[byte - 0x80] : byte;
}

/* Between digits, a no-break space groups thousands; as an apostrophe it cannot be taken for a separator. */
static unsigned plain_form(unsigned point, bool between_digits)
{
    if (point == 0xA0 || point == 0x202F || point == 0x2009)
        return between_digits ? '\'' : ' ';
    if (point == 0x2212 || point == 0x2013)
        return '-';
    if (point == 0x2019 && between_digits)
        return '\'';
    bool full_width = point >= 0xFF01 && point <= 0xFF5E;
    if (full_width && !strchr(",;|\"", (int)(point - 0xFEE0)))
        return point - 0xFEE0;
    return point == 0x3000 || point == 0xFEFF || point == 0x200B || point < 0xA0 ? ' ' : point;
}

bool encoding_clean_line(const char *line, size_t size, char *out)
{
    const unsigned char *text = (const unsigned char *)line;
    bool foreign = false;
    for (size_t i = 0; i < size;) {
        if (text[i] < 0x80) {
            *out++ = text[i] >= ' ' || text[i] == '\t' ? line[i] : ' ';
            i++;
            continue;
        }
        unsigned point = 0;
        size_t length = decode_utf8(text + i, size - i, &point);
        if (!length) {
            point = from_windows_1252(text[i]);
            length = 1;
            foreign = true;
        }
        bool between_digits = i && isdigit(text[i - 1]) && i + length < size && isdigit(text[i + length]);
        if (i || point != 0xFEFF)
            out = encode_utf8(out, plain_form(point, between_digits));
        i += length;
    }
    *out = '\0';
    return foreign;
}
