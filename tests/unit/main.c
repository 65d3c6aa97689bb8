#include "unit.h"

int main(void)
{
	int failed = 0;

	failed += test_base();
	failed += test_format();
	return failed != 0;
}
