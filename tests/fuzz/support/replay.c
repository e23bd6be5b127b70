/* Gives a fuzz target the files on the command line, so that its seeds and past findings are tests that need
 * no libFuzzer. */
#include "api/http/limits.h"
#include "server/base/file.h"
#include "tests/fuzz/support/fuzz.h"

int main(int count, char **arguments)
{
    REQUIRE(count > 1);
    for (int i = 1; i < count; i++) {
        Buffer input = {0};
        fprintf(stderr, "%s\n", arguments[i]);
        REQUIRE(file_read(arguments[i], MAX_JSON_BYTES, &input, NULL) == STATUS_OK);
        LLVMFuzzerTestOneInput((const uint8_t *)(input.data ? input.data : ""), input.size);
        buffer_free(&input);
    }
    return 0;
}
