bin_PROGRAMS += jmount/jmount
jmount_jmount_LDADD = $(TOOL_LIBS) $(FUSE_LIBS)
jmount_jmount_SOURCES = \
	jmount/background.c \
	jmount/background.h \
	jmount/control.c \
	jmount/control.h \
	jmount/data_requests.c \
	jmount/flag_requests.c \
	jmount/inode_requests.c \
	jmount/jmount.c \
	jmount/mount_options.c \
	jmount/mount_options.h \
	jmount/mounted.c \
	jmount/mounted.h \
	jmount/name_requests.c \
	jmount/pages.c \
	jmount/pages.h \
	jmount/request.c \
	jmount/request.h \
	jmount/server.c \
	jmount/server.h \
	jmount/unmount.c \
	jmount/workers.c \
	jmount/workers.h \
	$(TOOL_CRC)
