#include "unit.h"

int main(void)
{
	int failed = 0;

	failed += test_base();
	failed += test_format();
	failed += test_engine();
	return failed != 0;
}
