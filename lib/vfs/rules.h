/* rules.h - what Linux forbids even root: changes against a file's flags, and across projects. */
#ifndef EJ_VFS_RULES_H
#define EJ_VFS_RULES_H

#include "vfs/path.h"

/* EPERM if the file is immutable, or append-only and the change does not only add to it. */
errcode_t ej_may_change(const struct ej_file *file, bool only_adds);
/* Whether the place's name may be removed, or given to another file. */
errcode_t ej_may_unname(struct ej_volume *volume, const struct ej_place *place);
/* Whether a file that exists may get a name in the directory. EXDEV for another project's tree. */
errcode_t ej_may_name(const struct ej_file *file, uint32_t directory);
/* Whether the name may go, and all that the file owns is sound enough to be freed. */
errcode_t ej_may_replace(struct ej_volume *volume, const struct ej_place *place);

#endif
