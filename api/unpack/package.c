#include "api/unpack/package.h"

#include <expat.h>
#include <string.h>

enum { CHUNK_BYTES = 1 << 16, MAX_CONTENT_BYTES = 1 << 16 };

typedef struct Parse {
    const PartReader *reader;
    Buffer content;
} Parse;

static const char *local_name(const char *name)
{
    const char *colon = strrchr(name, ':');
    return colon ? colon + 1 : name;
}

const char *package_attribute(const char **attributes, const char *name)
{
    for (; *attributes; attributes += 2)
        if (!strcmp(local_name(attributes[0]), name))
            return attributes[1];
    return "";
}

static void open_element(void *context, const char *name, const char **attributes)
{
    Parse *parse = context;
    buffer_clear(&parse->content);
    if (parse->reader->open)
        parse->reader->open(parse->reader->context, local_name(name), attributes);
}

static void close_element(void *context, const char *name)
{
    Parse *parse = context;
    if (parse->reader->close)
        parse->reader->close(parse->reader->context, local_name(name),
                             parse->content.size ? parse->content.data : "");
}

static void add_content(void *context, const char *content, int size)
{
    Parse *parse = context;
    if (parse->content.size < MAX_CONTENT_BYTES)
        buffer_append(&parse->content, content, (size_t)size);
}

bool package_read(zip_t *archive, const char *path, const PartReader *reader, UnpackedText *text)
{
    zip_file_t *part = zip_fopen(archive, path, ZIP_FL_NOCASE);
    if (!part)
        return false;
    Parse parse = {.reader = reader};
    XML_Parser parser = XML_ParserCreate(NULL);
    bool sound = parser;
    if (parser) {
        XML_SetUserData(parser, &parse);
        XML_SetElementHandler(parser, open_element, close_element);
        XML_SetCharacterDataHandler(parser, add_content);
    }
    for (zip_int64_t size = 1; sound && size && !text->status;) {
        void *chunk = XML_GetBuffer(parser, CHUNK_BYTES);
        size = chunk ? zip_fread(part, chunk, CHUNK_BYTES) : -1;
        sound = size >= 0 && XML_ParseBuffer(parser, (int)size, !size) == XML_STATUS_OK;
    }
    if (!sound)
        unpacked_refuse(text, "the workbook is damaged in its part '%.100s'; open it and save it again",
                        path);
    if (parser)
        XML_ParserFree(parser);
    buffer_free(&parse.content);
    zip_fclose(part);
    return true;
}
