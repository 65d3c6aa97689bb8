lib_libcore_la_SOURCES += \
	lib/fsops/attributes.c \
	lib/fsops/contents.c \
	lib/fsops/data.c \
	lib/fsops/editor.c \
	lib/fsops/editor.h \
	lib/fsops/inherit.c \
	lib/fsops/names.c \
	lib/fsops/node.c \
	lib/fsops/node.h \
	lib/fsops/path.c \
	lib/fsops/path.h \
	lib/fsops/put.c \
	lib/fsops/remove.c \
	lib/fsops/rules.c \
	lib/fsops/rules.h \
	lib/fsops/source.c \
	lib/fsops/source.h
