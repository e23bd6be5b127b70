#include "api/import/instruments.h"

#include "api/import/time_heading.h"

#include <math.h>
#include <string.h>
#include <strings.h>

enum { SETTINGS_LINES = 200 };

/* Finds the first line, from `from` on, whose first cell is `key`, and leaves its cells in the sample.
 * Returns the sample's count if there is none. A `separator` of 0 is found too. */
static size_t find_line(FileSample *sample, size_t from, const char *key, char *separator)
{
    for (size_t i = from; i < sample->count && i < SETTINGS_LINES; i++) {
        const char *text = sample->lines[i].text + strspn(sample->lines[i].text, "\" ");
        if (strncasecmp(text, key, strlen(key)) != 0)
            continue;
        char after = text[strlen(key) + strspn(text + strlen(key), "\" ")];
        if (!after || !strchr("\t,;", after) || (*separator && after != *separator))
            continue;
        *separator = after;
        sample_split(sample, sample->lines[i].text, after);
        return i;
    }
    return sample->count;
}

static const char *copy_cell(FileSample *sample, size_t k)
{
    return k < sample->cells.count ? arena_format(sample->import->arena, "%s", sample->cells.text[k]) : "";
}

/* Cell `k` of the line that starts with `key`, or "". */
static const char *setting(FileSample *sample, Layout *layout, const char *key, size_t k)
{
    return find_line(sample, 0, key, &layout->separator) < sample->count ? copy_cell(sample, k) : "";
}

static double number_in(const char *text)
{
    Reading reading;
    cell_read(text, &reading);
    return reading.kind == CELL_NUMBER ? reading_number(&reading, reading.mark) : NAN;
}

static void start_layout(FileSample *sample, Layout *layout, const char *instrument, size_t width,
                         size_t first_line)
{
    Arena *arena = sample->import->arena;
    layout->instrument = instrument;
    layout->named = true;
    layout->first_line = first_line;
    layout->least = layout->width = width < MAX_COLUMNS ? width : MAX_COLUMNS - 1;
    layout->shortest = 1;
    layout->valued = NEW(arena, bool, MAX_COLUMNS + 1);
    layout->names = NEW(arena, const char *, layout->width);
    layout->units = NEW(arena, const char *, layout->width);
    for (size_t k = 0; k < layout->width; k++) {
        layout->valued[k] = true;
        layout->names[k] = layout->units[k] = "";
    }
}

static void set_time(Layout *layout, size_t k, const char *name, const char *unit)
{
    bool is_first = true;
    for (size_t i = 0; i < k; i++)
        is_first &= layout->uses[i] != USE_TIME;
    layout->uses[k] = USE_TIME;
    layout->names[k] = is_first ? name : "";
    layout->units[k] = unit;
}

/* Without an X column, all channels need one pace. */
static Status read_labview_pace(FileSample *sample, Layout *layout)
{
    double start = number_in(setting(sample, layout, "X0", 1));
    size_t line = find_line(sample, 0, "Delta_X", &layout->separator);
    if (line == sample->count)
        return STATUS_OK;
    double increment = number_in(copy_cell(sample, 1));
    for (size_t k = 2; k < sample->cells.filled; k++)
        if (number_in(sample->cells.text[k]) != increment)
            return import_refuse(sample->import, sample->lines[line].number,
                                 "the channels differ in Delta_X, and the file has no X column. Save it with "
                                 "one X column per channel");
    layout->pace = (Pace){.start = isnan(start) ? 0 : start,
                          .increment = increment,
                          .unit = "s",
                          .line = sample->lines[line].number,
                          .is_sure = true};
    return STATUS_OK;
}

/* Settings by channel, then "X_Value, names, Comment". There is no X column, one, or one per channel. */
static Status read_labview(FileSample *sample, Layout *layout)
{
    size_t header = find_line(sample, 0, "X_Value", &layout->separator);
    if (header + 1 >= sample->count)
        return STATUS_OK;
    start_layout(sample, layout, "a LabVIEW measurement file", sample->cells.filled,
                 sample->lines[header].number + 1);
    for (size_t k = 0; k < layout->width; k++)
        layout->names[k] = copy_cell(sample, k);
    bool has_units = find_line(sample, 0, "Y_Unit_Label", &layout->separator) < header;
    for (size_t k = 1; has_units && k < layout->width; k++)
        layout->units[k] = copy_cell(sample, k);
    if (!strcasecmp(layout->names[layout->width - 1], "Comment"))
        layout->uses[layout->width - 1] = USE_NONE;
    const char *mark = setting(sample, layout, "Decimal_Separator", 1);
    sample_split(sample, sample->lines[header + 1].text, layout->separator);
    bool has_x = *sample->cells.text[0];
    if (!sample->import->choices.decimal && !strcmp(mark, ","))
        sample->import->choices.decimal = ',';
    const char *dimension = setting(sample, layout, "X_Dimension", 1);
    if (*dimension && strcasecmp(dimension, "Time") != 0)
        return STATUS_OK;
    for (size_t k = 0; has_x && k < layout->width; k++)
        if (!strcasecmp(layout->names[k], "X_Value"))
            set_time(layout, k, layout->names[k], "s");
    if (has_x)
        return STATUS_OK;
    layout->uses[0] = USE_NONE;
    return read_labview_pace(sample, layout);
}

/* Settings by channel, as "Name;valve;Name;level", over pairs of a time in ms and a value. */
static void read_plc_scope(FileSample *sample, Layout *layout)
{
    size_t pace = find_line(sample, 0, "SampleTime[ms]", &layout->separator), names = sample->count;
    for (size_t i = 0; pace < sample->count && (i = find_line(sample, i, "Name", &layout->separator)) < pace;)
        names = i++;
    size_t first = pace;
    while (first < sample->count &&
           !sample_split(sample, sample->lines[first].text, layout->separator).leads_with_value)
        first++;
    if (names == sample->count || first == sample->count)
        return;
    sample_split(sample, sample->lines[names].text, layout->separator);
    start_layout(sample, layout, "the export of a PLC's scope", sample->cells.filled,
                 sample->lines[first].number);
    for (size_t k = 0; k < layout->width; k++) {
        layout->names[k] = copy_cell(sample, k);
        if (!strcasecmp(layout->names[k], "Name"))
            set_time(layout, k, "Time", "ms");
    }
    bool has_units = find_line(sample, names, "Unit", &layout->separator) < first;
    for (size_t k = 1; has_units && k < layout->width && k < sample->cells.count; k++)
        if (layout->uses[k] != USE_TIME && strcasecmp(sample->cells.text[k], "(None)") != 0)
            layout->units[k] = copy_cell(sample, k);
}

/* The value beside `key` in column `k` of the settings, or `otherwise`. */
static const char *setting_beside(FileSample *sample, const Layout *layout, size_t k, const char *key,
                                  const char *otherwise)
{
    for (size_t i = 0; i < sample->count && i < SETTINGS_LINES; i++) {
        sample_split(sample, sample->lines[i].text, layout->separator);
        if (k + 1 < sample->cells.count && !strcasecmp(sample->cells.text[k], key))
            return copy_cell(sample, k + 1);
    }
    return otherwise;
}

/* For each channel, three columns of settings, a time and values: "Record Length,2500,,-0.001,0.08". */
static void read_scope_beside(FileSample *sample, Layout *layout)
{
    enum { SETTINGS = 3, MOST_CHANNELS = 16 };
    size_t first = find_line(sample, 0, "Record Length", &layout->separator);
    if (first == sample->count || sample->cells.filled < SETTINGS + 2 ||
        isnan(number_in(sample->cells.text[SETTINGS])))
        return;
    start_layout(sample, layout, "an oscilloscope's export, with settings beside the data",
                 sample->cells.filled, sample->lines[first].number);
    size_t starts[MOST_CHANNELS], count = 0;
    for (size_t k = 0; k + SETTINGS + 1 < layout->width && count < MOST_CHANNELS; k++)
        if (!strcasecmp(sample->cells.text[k], "Record Length"))
            starts[count++] = k;
    for (size_t c = 0; c < count; c++) {
        size_t k = starts[c], value = k + SETTINGS + 1;
        for (size_t i = k; i < k + SETTINGS; i++)
            layout->uses[i] = USE_NONE;
        const char *unit = setting_beside(sample, layout, k, "Horizontal Units", "s");
        if (!strcasecmp(unit, "s"))
            set_time(layout, k + SETTINGS, "Time", "s");
        layout->names[value] =
            setting_beside(sample, layout, k, "Source", arena_format(sample->import->arena, "CH%zu", c + 1));
        layout->units[value] = setting_beside(sample, layout, k, "Vertical Units", "");
    }
}

static bool names_pace(const char *start, const char *increment)
{
    return (!strcasecmp(start, "Start") && !strcasecmp(increment, "Increment")) ||
           (!strncasecmp(start, "t0", 2) && !strncasecmp(increment, "tInc", 4) && strchr(start, '=') &&
            strchr(increment, '='));
}

/* A header that ends in settings, of which more may follow: "X,CH1,Start,Increment" over their values, or
 * "CH1,t0 = 0,tInc = 1e-6". */
static void read_scope_paced(FileSample *sample, Layout *layout, size_t index, char separator)
{
    sample_split(sample, sample->lines[index].text, separator);
    size_t count = sample->cells.filled;
    if (count > MAX_COLUMNS)
        return;
    while (count >= 3 && !names_pace(sample->cells.text[count - 2], sample->cells.text[count - 1]))
        count--;
    if (count < 3)
        return;
    const char *start = copy_cell(sample, count - 2), *increment = copy_cell(sample, count - 1);
    bool below = !strchr(start, '=');
    if (below) {
        sample_split(sample, sample->lines[index + 1].text, separator);
        start = copy_cell(sample, count - 2);
        increment = copy_cell(sample, count - 1);
    } else {
        start += strcspn(start, "=");
        increment += strcspn(increment, "=");
    }
    Pace pace = {.start = number_in(start + strspn(start, "= ")),
                 .increment = number_in(increment + strspn(increment, "= ")),
                 .unit = "s",
                 .line = sample->lines[index + below].number,
                 .is_sure = true};
    /* A table whose first row is all numbers has columns of these names. */
    if (isnan(pace.start) || !(pace.increment > 0) || (below && !isnan(number_in(sample->cells.text[0]))))
        return;
    layout->separator = separator;
    start_layout(sample, layout, "an oscilloscope's export", count - 2, pace.line + 1);
    for (size_t k = 0; below && k < layout->width; k++)
        layout->units[k] = strcasecmp(sample->cells.text[k], "Sequence") ? copy_cell(sample, k) : "";
    sample_split(sample, sample->lines[index].text, separator);
    for (size_t k = 0; k < layout->width; k++)
        layout->names[k] = copy_cell(sample, k);
    pace.indexed = !strcasecmp(layout->names[0], "X");
    layout->pace = pace;
}

Status instrument_find(FileSample *sample, Layout *layout)
{
    const Choices *choices = &sample->import->choices;
    if (choices->header_line || choices->no_header)
        return STATUS_OK;
    char given = layout->separator;
    Status status = read_labview(sample, layout);
    void (*const readers[])(FileSample *, Layout *) = {read_plc_scope, read_scope_beside};
    for (size_t i = 0; i < COUNT_OF(readers) && !layout->instrument; i++) {
        layout->separator = given;
        readers[i](sample, layout);
    }
    if (!layout->instrument)
        layout->separator = given;
    for (size_t i = 0; i + 1 < sample->count && i < SETTINGS_LINES / 10; i++)
        for (const char *separator = ",;\t"; *separator && !layout->instrument; separator++)
            read_scope_paced(sample, layout, i, *separator);
    if (layout->instrument)
        import_note(sample->import, "The file is read as %s. The rows start on line %zu.", layout->instrument,
                    layout->first_line);
    return status;
}

/* In samples per second. NAN if it is no unit of a rate. */
static double rate_of(const char *unit)
{
    static const char prefixes[] = "kMG";
    const char *prefix = *unit ? strchr(prefixes, *unit) : NULL;
    if (!is_one_of(unit + (prefix != NULL), " hz s/s sa/s sps "))
        return NAN;
    return prefix ? pow(1000, (double)(prefix - prefixes + 1)) : 1;
}

static bool read_pace(const char *key, const char *value, const char *next, Pace *pace)
{
    char name[40], unit[16] = "";
    size_t size = strcspn(key, "([");
    snprintf(name, sizeof name, "%.*s", (int)size, key);
    bool is_rate = is_heading_among(name, " samplerate samplingrate samplingfrequency samplefrequency fs ");
    bool is_interval =
        is_heading_among(name, " sampleinterval samplinginterval sampleperiod samplingperiod "
                               "sampletime samplingtime timestep xincrement xinc deltax deltat "
                               "dt ts tinterval ");
    Reading reading;
    cell_read(value, &reading);
    /* Ts and dT are temperatures as well. */
    if ((!is_rate && !is_interval) || (reading.kind != CELL_NUMBER && !reading.odd_unit) ||
        !strcmp(name, "dT"))
        return false;
    if (key[size])
        snprintf(unit, sizeof unit, "%.*s", (int)strcspn(key + size + 1, ")]"), key + size + 1);
    else
        snprintf(unit, sizeof unit, "%s", *reading.unit || !is_known_unit(next) ? reading.unit : next);
    double number = reading_number(&reading, reading.mark), rate = !*unit && is_rate ? 1 : rate_of(unit);
    pace->unit = isnan(rate) ? time_heading_unit(unit) : "s";
    pace->increment = isnan(rate) ? number : 1 / (number * rate);
    return isfinite(pace->increment) && pace->increment > 0 && (*pace->unit || !*unit);
}

void instrument_find_pace(FileSample *sample, Layout *layout)
{
    size_t top = layout->header_line ? layout->header_line : layout->first_line;
    for (size_t i = 0; i < sample->count && sample->lines[i].number < top; i++) {
        const SampleLine *line = &sample->lines[i];
        const char *text = line->comment ? comment_text(line->text) : line->text;
        size_t size = strcspn(text, ":=,;\t");
        if (!text[size])
            continue;
        const char *key = arena_format(sample->import->arena, "%.*s", (int)size, text);
        bool spaced = layout->separator == ' ' || layout->separator == ONE_COLUMN;
        char separator = strchr(":=", text[size]) ? (spaced ? '\t' : layout->separator) : text[size];
        sample_split(sample, text + size + strspn(text + size, ":=,;\t "), separator);
        Pace pace = {.line = line->number};
        if (read_pace(key, sample->cells.text[0], copy_cell(sample, 1), &pace)) {
            layout->pace = pace;
            return;
        }
    }
}
