lib_libcore_la_SOURCES += \
	lib/recover/apply.c \
	lib/recover/check.c \
	lib/recover/clone.c \
	lib/recover/clone.h \
	lib/recover/e2fsck.c \
	lib/recover/e2fsck.h \
	lib/recover/fast_claims.c \
	lib/recover/fast_claims.h \
	lib/recover/fast_nodes.c \
	lib/recover/fast_nodes.h \
	lib/recover/fast_replay.c \
	lib/recover/fsck.c \
	lib/recover/fsck.h \
	lib/recover/plan.c \
	lib/recover/plan.h \
	lib/recover/plan_steps.h \
	lib/recover/recovery.c \
	lib/recover/recovery.h \
	lib/recover/replay.c \
	lib/recover/report.c \
	lib/recover/report.h \
	lib/recover/shared_super.c \
	lib/recover/shared_super.h
