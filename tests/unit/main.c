#include "unit.h"

/* An argument picks tests by name, with * and ? as wildcards. */
int main(int argc, char **argv)
{
	int failed = 0;

	if (argc > 1)
		cmocka_set_test_filter(argv[1]);
	failed += test_base();
	failed += test_format();
	failed += test_compact();
	failed += test_engine();
	failed += test_engine_cuts();
	failed += test_engine_refusals();
	failed += test_engine_threads();
	failed += test_engine_waits();
	failed += test_limits();
	failed += test_recovery_cuts();
	return failed != 0;
}
