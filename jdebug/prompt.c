/* prompt.c - commands typed at a terminal. */
#include <editline/readline.h>
#include <locale.h>

#include "script.h"

errcode_t run_prompt(struct session *session)
{
	setlocale(LC_CTYPE, "");
	while (!session->ended) {
		char *line = readline("jdebug: ");

		if (!line) {
			putchar('\n');
			break;
		}
		if (*line)
			add_history(line);

		const errcode_t err = run_line(session, line);
		free(line);
		EJ_TRY(ej_check_interrupt());
		if (err)
			ej_cli_fail(NULL, err);
	}
	return ej_check_interrupt();
}
