/* late-interrupt.c - preloaded: Ctrl-C between the prompt's reading INTERRUPTED_LINE and running
 * it. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

int add_history(const char *line);

int add_history(const char *line)
{
	const char *chosen = getenv("INTERRUPTED_LINE");

	return chosen && strcmp(line, chosen) == 0 ? raise(SIGINT) : 0;
}
