/* test_image.h - a small filesystem for each test, and short ways to work on it. */
#ifndef TEST_IMAGE_H
#define TEST_IMAGE_H

#include <limits.h>

#include "engine/engine.h"
#include "model_disk.h"
#include "unit.h"

/* The blocks from FIRST on are free. The ring of the journal has 1023. */
enum { SIZE = 1024, BLOCKS = 3072, FIRST = 1400 };

enum journal_place { INTERNAL, EXTERNAL, NO_JOURNAL };

struct test_image {
	char path[PATH_MAX], journal_path[PATH_MAX];
	struct ej_target target;
};

/* The test's state is an image with an internal journal, on the model disk. */
#define IMAGE_TEST(name) cmocka_unit_test_setup_teardown(name, set_up_image, tear_down_image)
int set_up_image(void **state);
int tear_down_image(void **state);

/* These three leave the model disk watching anew. */
void format_image(struct test_image *image, enum journal_place place, uint32_t blocks);
void run_debugfs(const struct test_image *image, const char *command);
void watch_image(const struct test_image *image);

void assert_consistent(const struct test_image *image);
/* Recovers, and returns the verdict. */
enum ej_verdict recover_image(const struct test_image *image);
void read_home(const struct test_image *image, uint64_t block, size_t count, void *data);
/* A block's value is its first word. */
uint32_t value_at_home(const struct test_image *image, uint64_t block);

/* Its timer is as good as off. */
ej_engine *open_engine(const struct test_image *image, enum ej_mode mode, uint32_t flags);
ej_handle *start_handle(ej_engine *engine, uint32_t credits);
uint32_t value_of(ej_engine *engine, uint64_t block);
errcode_t add_to(ej_handle *handle, uint64_t block, uint32_t amount);
/* Adds 1 to each of the blocks, in one handle. */
void count_up(ej_engine *engine, uint64_t block, uint32_t count);
errcode_t write_value(ej_handle *handle, uint64_t block, uint32_t value);

#endif
