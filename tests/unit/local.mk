tests_unit_unit_SOURCES = \
	tests/unit/base.c \
	tests/unit/engine.c \
	tests/unit/format.c \
	tests/unit/main.c \
	tests/unit/unit.h
