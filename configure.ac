AC_PREREQ([2.69])
AC_INIT([ejournal], [2.0.0])
AC_CONFIG_SRCDIR([lib/ejournal.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIR([m4])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AM_PROG_AR
LT_INIT([disable-static pic-only])
AC_C_BIGENDIAN([AC_MSG_ERROR([only little-endian hosts are supported])])
AC_CHECK_HEADER([argp.h], [], [AC_MSG_ERROR([argp.h is missing; it comes with glibc])])
AC_CHECK_PROG([COMPILE_ET], [compile_et], [compile_et])
AS_IF([test -z "$COMPILE_ET"], [AC_MSG_ERROR([compile_et is missing; it comes with libcom_err's headers])])

PKG_CHECK_MODULES([CORE], [ext2fs >= 1.47.0 e2p com_err blkid uuid])
PKG_CHECK_MODULES([JSON], [json-c >= 0.14])
dnl They are loaded when they are needed, so only their headers are used here.
PKG_CHECK_MODULES([ARCHIVE], [libarchive >= 3.4 zlib])
PKG_CHECK_MODULES([EDIT], [libedit])
PKG_CHECK_MODULES([FUSE], [fuse3 >= 3.10])
PKG_CHECK_MODULES([CMOCKA], [cmocka], [have_cmocka=yes], [have_cmocka=no])
AM_CONDITIONAL([HAVE_CMOCKA], [test "$have_cmocka" = yes])
PKG_CHECK_MODULES([SQLITE], [sqlite3], [have_sqlite=yes], [have_sqlite=no])
AM_CONDITIONAL([HAVE_SQLITE], [test "$have_sqlite" = yes])

AC_ARG_WITH([isal],
	[AS_HELP_STRING([--without-isal], [use libext2fs's slower checksums even if ISA-L is there])],
	[], [with_isal=check])
AS_IF([test "$with_isal" != no],
	[PKG_CHECK_MODULES([ISAL], [libisal],
		[AC_DEFINE([HAVE_ISAL], [1], [Define to compute checksums with ISA-L.])],
		[AS_IF([test "$with_isal" = yes], [AC_MSG_ERROR([ISA-L (libisal) is missing])],
			[AC_MSG_WARN([ISA-L is missing, so checksums will be slower])])])])

dnl These two are loaded when they are needed, so only their headers are used here.
AC_DEFUN([EJ_OPTIONAL_LIBRARY], [
AC_ARG_WITH([$1], [AS_HELP_STRING([--without-$1], [leave out $3])], [], [with_$1=check])
AS_IF([test "$with_$1" != no],
	[PKG_CHECK_MODULES([$2], [$1 $4], [AC_DEFINE([HAVE_$2], [1], [Define to open $3.])],
		[AS_IF([test "$with_$1" = yes], [AC_MSG_ERROR([$1 ($1-dev) is missing])],
			[AC_MSG_WARN([$1 ($1-dev) is missing, so $3 cannot be opened])])])])])
EJ_OPTIONAL_LIBRARY([libnbd], [LIBNBD], [NBD exports and the disks of virtual machines], [>= 1.12])
EJ_OPTIONAL_LIBRARY([libewf], [LIBEWF], [E01 images], [])
AC_SEARCH_LIBS([dlopen], [dl])

AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [make every warning an error])])
AS_IF([test "$enable_werror" = yes], [AC_SUBST([WERROR], [-Werror])])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
