#include "base/plugin.h"

#include <dlfcn.h>
#include <string.h>

errcode_t ej_plugin_load(const char *soname, const char *package, const char *const *names,
			 void *functions)
{
	void *library = dlopen(soname, RTLD_LAZY | RTLD_NODELETE);

	if (!library)
		return ej_fail(EJ_ET_PROGRAM, "%s; install the package %s", dlerror(), package);
	for (size_t i = 0; names[i]; i++) {
		void *function = dlsym(library, names[i]);

		if (!function) {
			dlclose(library);
			return ej_fail(EJ_ET_PROGRAM, "%s lacks %s; update the package %s", soname,
				       names[i], package);
		}
		memcpy((char *)functions + i * sizeof(function), (const void *)&function,
		       sizeof(function));
	}
	dlclose(library);
	return 0;
}
