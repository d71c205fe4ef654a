/* Preloaded into Python, this refuses one chosen allocation among those that a library makes. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
#include <string.h>

extern void *__libc_malloc(size_t);

/* Allocations of at least `least` bytes count down `remaining`, and the one that reaches 0 fails. */
long remaining = -1;
size_t least = 0;

void *malloc(size_t size)
{
    Dl_info caller;
    if (remaining > 0 && size >= least && dladdr(__builtin_return_address(0), &caller) &&
        strstr(caller.dli_fname, "thalweg") && --remaining == 0) {
        return NULL;
    }
    return __libc_malloc(size);
}
