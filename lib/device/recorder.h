/* recorder.h - saving every write and flush of an image, and of its external journal,
 * in a trace. */
#ifndef EJ_DEVICE_RECORDER_H
#define EJ_DEVICE_RECORDER_H

#include "device/device.h"

struct ej_recorder;

/* `journal` may be NULL. Of existing files, only an earlier trace is replaced. */
errcode_t ej_recorder_start(const char *path, struct ej_dev *image, struct ej_dev *journal,
			    struct ej_recorder **recorder_out);
/* A filesystem that shares the journal. `first_on_disk` is the index of the first on its disk. */
errcode_t ej_recorder_add_member(struct ej_recorder *recorder, struct ej_dev *dev,
				 uint32_t first_on_disk);
/* These two accept NULL. */
errcode_t ej_recorder_mark(struct ej_recorder *recorder, const char *text);
errcode_t ej_recorder_end(struct ej_recorder *recorder);

#endif
