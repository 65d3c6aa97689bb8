#include "cli/progress.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

#include "cli/cli.h"
#include "cli/text.h"

enum { FIRST_DRAW_MS = 500, REDRAW_MS = 100 };

static atomic_bool drawn;

void ej_progress_clear(void)
{
	if (atomic_exchange(&drawn, false))
		fputs(isatty(STDERR_FILENO) ? "\r\033[K" : "\n", stderr);
}

static void report(void *context, const char *phase, uint64_t done, uint64_t total)
{
	struct ej_meter *meter = context;
	const uint64_t now = ej_monotonic_ms();

	if (now < meter->next_draw && (done < total || (meter->draws && !atomic_load(&drawn))))
		return;
	meter->next_draw = now + REDRAW_MS;
	if (!meter->draws) {
		dprintf(meter->fd, "%d %" PRIu64 " %" PRIu64 " %s\n",
			strcmp(phase, "replaying") ? 1 : 2, done, total, meter->image);
		return;
	}
	flockfile(stderr);
	fputc('\r', stderr);
	ej_print_text(stderr, meter->image, strlen(meter->image));
	fprintf(stderr, ": %-10s %3" PRIu64 "%%", phase, 100 * done / total);
	atomic_store(&drawn, true);
	funlockfile(stderr);
}

void ej_meter_init(struct ej_meter *meter, const char *image, int fd)
{
	*meter = (struct ej_meter){
		.image = image,
		.fd = fd,
		.draws = !fd || (fd < 0 && !ej_cli.quiet && isatty(STDERR_FILENO)),
		.next_draw = fd < 0 ? ej_monotonic_ms() + FIRST_DRAW_MS : 0,
	};
	if (meter->draws || fd > 0)
		meter->progress = (struct ej_progress){ report, meter };
}
