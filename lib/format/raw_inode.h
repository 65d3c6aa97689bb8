/* raw_inode.h - the fields of an inode that are more than a number. */
#ifndef EJ_FORMAT_RAW_INODE_H
#define EJ_FORMAT_RAW_INODE_H

#include <time.h>

#include "format/ext.h"

/* An inode's bytes as they are on disk, aligned to four. */
struct ej_raw_inode {
	const struct ext2_inode *fields;
	uint32_t size;
};

enum ej_stamp { EJ_ACCESSED, EJ_MODIFIED, EJ_CHANGED, EJ_BORN, EJ_STAMPS };

/* Where the fields end, and attributes may begin. */
size_t ej_inode_fields_end(struct ej_raw_inode inode);
/* Small inodes have no time of birth; it is then 0. */
struct timespec ej_inode_time(struct ej_raw_inode inode, enum ej_stamp stamp);
/* A time that the field cannot hold becomes the nearest, as in Linux. */
void ej_inode_set_time(struct ext2_inode *fields, uint32_t size, enum ej_stamp stamp,
		       struct timespec time);
int ej_compare_times(struct timespec left, struct timespec right);
/* Whether two versions are of one file, with one size, map and time of modification. */
bool ej_inode_same_data(struct ej_raw_inode before, struct ej_raw_inode after);
uint32_t ej_inode_project(struct ej_raw_inode inode);
enum { EJ_MAX_MAJOR = 0xFFF, EJ_MAX_MINOR = 0xFFFFF };

/* The major and minor number of a device. */
void ej_inode_device(const struct ext2_inode *inode, uint32_t *major, uint32_t *minor);
void ej_inode_set_device(struct ext2_inode *inode, uint32_t major, uint32_t minor);
void ej_inode_set_owner(struct ext2_inode *inode, uint32_t user, uint32_t group);
/* "file", "directory", "symlink" and so on. */
const char *ej_mode_type_name(uint16_t mode);

#endif
