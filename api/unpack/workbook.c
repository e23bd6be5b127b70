/* One sheet of an .xlsx workbook (ECMA-376). Row n of the sheet becomes line n of the text. */
#include "api/unpack/package.h"

#include "engine/base/json.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

enum { MAX_ROWS = 1 << 20, DAY_MS = 86400000, SHOWS_DATE = 1, SHOWS_CLOCK = 2 };

typedef struct Workbook {
    UnpackedText *text;
    zip_t *archive;
    json_t *sheets;  /* [{"name", "id", "hidden"}] */
    json_t *targets; /* the path of each part, by its id and by its type */
    json_t *formats; /* the SHOWS_ flags of the workbook's own number formats, by id */
    Buffer styles;   /* those of each style, a byte each */
    Buffer strings, string_starts;
    bool from_1904, in_styles, in_phonetics;
} Workbook;

typedef struct Sheet {
    Workbook *book;
    bool writes; /* or else it only measures */
    size_t width, numbers;
    size_t row, column, tabs, lines; /* the present cell, from 1; the tabs and lines that are written */
    char type[16];
    int shows;
    Buffer cell;
} Sheet;

static const char *text_at(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static void open_in_book(void *context, const char *name, const char **attributes)
{
    Workbook *book = context;
    if (!strcmp(name, "workbookPr"))
        book->from_1904 |= strpbrk(package_attribute(attributes, "date1904"), "1t") != NULL;
    if (!strcmp(name, "sheet"))
        json_array_append_new(
            book->sheets, json_pack("{ss ss sb}", "name", package_attribute(attributes, "name"), "id",
                                    package_attribute(attributes, "id"), "hidden",
                                    strcasestr(package_attribute(attributes, "state"), "hidden") != NULL));
    if (strcmp(name, "Relationship") != 0)
        return;
    const char *target = package_attribute(attributes, "Target");
    const char *type = strrchr(package_attribute(attributes, "Type"), '/');
    char path[300];
    snprintf(path, sizeof path, "%s%s", *target == '/' ? "" : "xl/", target + (*target == '/'));
    json_put_text(book->targets, package_attribute(attributes, "Id"), path);
    json_put_text(book->targets, type ? type : "", path);
}

/* What a format such as `d/m/yy h:mm` or `0.0 "days"` shows. A lone m is a month. */
static int format_shows(const char *code)
{
    int shows = 0;
    bool has_m = false;
    for (; *code && *code != ';'; code++) {
        char letter = (char)tolower((unsigned char)*code);
        bool elapsed =
            letter == '[' && code[1] && strchr("hms", code[1]) && code[1 + strspn(code + 1, "hms")] == ']';
        const char *close =
            letter == '"' || letter == '[' ? strchr(code + 1, letter == '"' ? '"' : ']') : NULL;
        if (close)
            code = close;
        else if (strchr("\\_*", letter) && code[1])
            code++;
        shows |= (letter == 'y' || letter == 'd') * SHOWS_DATE;
        shows |= (letter == 'h' || letter == 's' || elapsed) * SHOWS_CLOCK;
        has_m |= letter == 'm';
    }
    return !shows && has_m ? SHOWS_DATE : shows;
}

static int built_in_shows(long id)
{
    if (id == 22)
        return SHOWS_DATE | SHOWS_CLOCK;
    if ((id >= 18 && id <= 21) || (id >= 45 && id <= 47) || id == 32 || id == 33)
        return SHOWS_CLOCK;
    return (id >= 14 && id <= 17) || (id >= 27 && id <= 36) || (id >= 50 && id <= 58) ? SHOWS_DATE : 0;
}

static void open_in_styles(void *context, const char *name, const char **attributes)
{
    Workbook *book = context;
    const char *id = package_attribute(attributes, "numFmtId");
    book->in_styles |= !strcmp(name, "cellXfs");
    if (!strcmp(name, "numFmt"))
        json_put_number(book->formats, id, format_shows(package_attribute(attributes, "formatCode")));
    if (strcmp(name, "xf") != 0 || !book->in_styles)
        return;
    const json_t *own = json_object_get(book->formats, id);
    char shows = (char)(own ? (int)json_number_value(own) : built_in_shows(strtol(id, NULL, 10)));
    buffer_append(&book->styles, &shows, 1);
}

static void close_in_styles(void *context, const char *name, const char *content)
{
    (void)content;
    ((Workbook *)context)->in_styles &= strcmp(name, "cellXfs") != 0;
}

static void open_in_strings(void *context, const char *name, const char **attributes)
{
    (void)attributes;
    Workbook *book = context;
    book->in_phonetics |= !strcmp(name, "rPh");
    if (strcmp(name, "si") != 0)
        return;
    buffer_append(&book->strings, "", 1);
    buffer_append(&book->string_starts, &book->strings.size, sizeof(size_t));
}

static void close_in_strings(void *context, const char *name, const char *content)
{
    Workbook *book = context;
    book->in_phonetics &= strcmp(name, "rPh") != 0;
    if (!strcmp(name, "t") && !book->in_phonetics)
        buffer_text(&book->strings, content);
    if (book->strings.failed || book->strings.size + book->string_starts.size > MAX_UNPACKED_BYTES)
        unpacked_refuse(book->text, "the workbook has more than %d MiB of text", MAX_UNPACKED_BYTES >> 20);
}

/* A date is a count of days. It is rounded to the millisecond, which is all that a spreadsheet shows. */
static void write_moment(Sheet *sheet, double days)
{
    enum { DAYS_1900_TO_1970 = 25569, DAYS_1904_TO_1970 = 24107, LONGEST_DURATION = 1000 };
    Buffer *out = &sheet->book->text->pending;
    long long all = llround(days * DAY_MS), whole = all / DAY_MS, ms = all % DAY_MS;
    if (whole >= LONGEST_DURATION) {
        time_t seconds = (whole - (sheet->book->from_1904 ? DAYS_1904_TO_1970 : DAYS_1900_TO_1970)) * 86400;
        struct tm date;
        gmtime_r(&seconds, &date);
        buffer_format(out, "%04d-%02d-%02d", date.tm_year + 1900, date.tm_mon + 1, date.tm_mday);
        if (!ms && !(sheet->shows & SHOWS_CLOCK))
            return;
        buffer_text(out, " ");
    } else if (whole) {
        buffer_format(out, "%lld days ", whole);
    }
    buffer_format(out, "%02lld:%02lld:%02lld", ms / 3600000, ms / 60000 % 60, ms / 1000 % 60);
    if (ms % 1000)
        buffer_format(out, ".%03lld", ms % 1000);
}

static const char *shared_string(const Workbook *book, const char *number)
{
    size_t index = strtoul(number, NULL, 10), start = 0;
    if (index >= book->string_starts.size / sizeof start || book->strings.failed)
        return "#REF!";
    memcpy(&start, book->string_starts.data + index * sizeof start, sizeof start);
    return book->strings.data + start;
}

static void pad_to(Sheet *sheet, size_t column)
{
    for (; sheet->tabs + 1 < column; sheet->tabs++)
        buffer_text(&sheet->book->text->pending, "\t");
}

static void end_lines_before(Sheet *sheet, size_t row)
{
    for (; sheet->lines + 1 < row && !sheet->book->text->status; sheet->lines++) {
        pad_to(sheet, sheet->width);
        unpacked_end_row(sheet->book->text);
        sheet->tabs = 0;
    }
}

static void write_cell(Sheet *sheet, const char *content, bool is_number)
{
    enum { DAYS_TO_9999 = 2950000 };
    UnpackedText *text = sheet->book->text;
    if (sheet->row <= sheet->lines || sheet->row > MAX_ROWS) {
        unpacked_refuse(text, "the workbook is damaged at row %zu; open it and save it again", sheet->row);
        return;
    }
    end_lines_before(sheet, sheet->row);
    pad_to(sheet, sheet->column);
    char *end = NULL;
    double value = is_number ? strtod(content, &end) : NAN;
    is_number = is_number && !*end;
    if (is_number && sheet->shows && value >= 0 && value < DAYS_TO_9999)
        write_moment(sheet, value);
    else if (is_number)
        unpacked_number(text, value);
    else if (!strcmp(sheet->type, "b"))
        unpacked_cell(text, *content == '0' ? "FALSE" : "TRUE");
    else
        unpacked_cell(text, strcmp(sheet->type, "s") ? content : shared_string(sheet->book, content));
    if (text->pending.size > MAX_PACKED_BYTES)
        unpacked_refuse(text, "row %zu of the sheet is too long", sheet->row);
}

static void open_in_sheet(void *context, const char *name, const char **attributes)
{
    Sheet *sheet = context;
    const char *place = package_attribute(attributes, "r");
    if (!strcmp(name, "row")) {
        sheet->row = *place ? strtoul(place, NULL, 10) : sheet->row + 1;
        sheet->column = 0;
    }
    if (strcmp(name, "c") != 0)
        return;
    sheet->column = *place ? 0 : sheet->column + 1;
    for (int i = 0; i < 4 && isupper((unsigned char)place[i]); i++)
        sheet->column = 26 * sheet->column + (size_t)(place[i] - 'A' + 1);
    snprintf(sheet->type, sizeof sheet->type, "%s", package_attribute(attributes, "t"));
    size_t style = strtoul(package_attribute(attributes, "s"), NULL, 10);
    sheet->shows = style < sheet->book->styles.size ? sheet->book->styles.data[style] : 0;
    buffer_clear(&sheet->cell);
}

static void close_in_sheet(void *context, const char *name, const char *content)
{
    Sheet *sheet = context;
    if (!strcmp(name, "v") || !strcmp(name, "t"))
        buffer_text(&sheet->cell, content);
    if (strcmp(name, "c") != 0 || !sheet->cell.size || sheet->book->text->status)
        return;
    bool is_number = !*sheet->type || !strcmp(sheet->type, "n");
    if (sheet->writes) {
        write_cell(sheet, sheet->cell.data, is_number);
        return;
    }
    /* Numbers that were stored as text count too. */
    const char *shown =
        strcmp(sheet->type, "s") ? sheet->cell.data : shared_string(sheet->book, sheet->cell.data);
    sheet->numbers += is_number || isdigit((unsigned char)shown[*shown == '-']);
    if (sheet->column > sheet->width)
        sheet->width = sheet->column;
}

static void read_sheet(Sheet *sheet, const json_t *entry)
{
    Workbook *book = sheet->book;
    package_read(book->archive, text_at(book->targets, text_at(entry, "id")),
                 &(PartReader){open_in_sheet, close_in_sheet, sheet}, book->text);
    buffer_free(&sheet->cell);
}

/* By its name, or else by its number from 1. */
static const json_t *find_sheet(const Workbook *book, const char *wanted)
{
    for (size_t i = 0; i < json_array_size(book->sheets); i++)
        if (!strcasecmp(text_at(json_array_get(book->sheets, i), "name"), wanted))
            return json_array_get(book->sheets, i);
    return wanted[strspn(wanted, "0123456789")] ? NULL
                                                : json_array_get(book->sheets, strtoul(wanted, NULL, 10) - 1);
}

static void write_sheet(Workbook *book)
{
    UnpackedText *text = book->text;
    const char *wanted = text->unpacking->sheet;
    const json_t *chosen = wanted ? find_sheet(book, wanted) : NULL;
    Sheet best = {0};
    Buffer names = {0};
    for (size_t i = 0; i < json_array_size(book->sheets); i++) {
        const json_t *entry = json_array_get(book->sheets, i);
        name_list_add(&names, text_at(entry, "name"));
        Sheet sheet = {.book = book};
        if (wanted ? entry == chosen : !json_is_true(json_object_get(entry, "hidden")))
            read_sheet(&sheet, entry);
        if (sheet.numbers > best.numbers) {
            best = sheet;
            chosen = entry;
        }
    }
    const char *all = names.data ? names.data : "";
    if (wanted && !chosen)
        unpacked_refuse(text, "the workbook has no sheet '%.64s'; its sheets are %s", wanted, all);
    else if (!best.numbers)
        unpacked_refuse(text, "there are no numbers in %s; the workbook's sheets are %s",
                        wanted ? "that sheet" : "any visible sheet", all);
    else if (best.width > MAX_UNPACKED_COLUMNS)
        unpacked_refuse(text, "the sheet has more than %d columns", MAX_UNPACKED_COLUMNS);
    unpacked_note(text, "The sheet '%.64s' is read. A line in these notes is a row of the sheet.",
                  text_at(chosen, "name"));
    if (!wanted && json_array_size(book->sheets) > 1)
        unpacked_note(text, "It has the most numbers of the sheets %s. ?sheet=NAME chooses another.", all);
    buffer_free(&names);
    if (text->status)
        return;
    Sheet sheet = {.book = book, .writes = true, .width = best.width};
    read_sheet(&sheet, chosen);
    end_lines_before(&sheet, sheet.lines + 2);
}

void workbook_unpack(UnpackedText *text)
{
    zip_source_t *source = zip_source_buffer_create(text->unpacking->bytes, text->unpacking->size, 0, NULL);
    zip_t *archive = source ? zip_open_from_source(source, ZIP_RDONLY, NULL) : NULL;
    if (!archive) {
        zip_source_free(source);
        unpacked_refuse(text, "this is a workbook or a zip archive that is damaged or cut short");
        return;
    }
    Workbook book = {.text = text,
                     .archive = archive,
                     .sheets = json_array(),
                     .targets = json_object(),
                     .formats = json_object()};
    PartReader reader = {.open = open_in_book, .context = &book};
    if (package_read(archive, "xl/workbook.xml", &reader, text)) {
        package_read(archive, "xl/_rels/workbook.xml.rels", &reader, text);
        package_read(archive, text_at(book.targets, "/styles"),
                     &(PartReader){open_in_styles, close_in_styles, &book}, text);
        package_read(archive, text_at(book.targets, "/sharedStrings"),
                     &(PartReader){open_in_strings, close_in_strings, &book}, text);
        write_sheet(&book);
    } else {
        unpacked_refuse(text,
                        "this is a zip archive, or a workbook of another kind than .xlsx; unpack it, or "
                        "save the sheet as .xlsx or CSV");
    }
    json_decref(book.sheets);
    json_decref(book.targets);
    json_decref(book.formats);
    buffer_free(&book.styles);
    buffer_free(&book.strings);
    buffer_free(&book.string_starts);
    zip_discard(archive);
}
