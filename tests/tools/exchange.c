/* exchange.c - swaps two files with RENAME_EXCHANGE, which busybox cannot do. */
#include <fcntl.h>
#include <stdio.h>

int main(int count, char **arguments)
{
	if (count != 3) {
		fputs("usage: exchange PATH PATH\n", stderr);
		return 2;
	}
	if (!renameat2(AT_FDCWD, arguments[1], AT_FDCWD, arguments[2], RENAME_EXCHANGE))
		return 0;
	perror("exchange");
	return 1;
}
