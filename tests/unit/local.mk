tests_unit_unit_SOURCES = \
	tests/unit/base.c \
	tests/unit/compact.c \
	tests/unit/engine.c \
	tests/unit/engine_cuts.c \
	tests/unit/engine_refusals.c \
	tests/unit/engine_threads.c \
	tests/unit/engine_waits.c \
	tests/unit/format.c \
	tests/unit/limits.c \
	tests/unit/main.c \
	tests/unit/model_disk.c \
	tests/unit/model_disk.h \
	tests/unit/recovery_cuts.c \
	tests/unit/test_image.c \
	tests/unit/test_image.h \
	tests/unit/unit.h
