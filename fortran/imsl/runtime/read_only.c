/* Whether an address lies in a read-only segment. Old programs pass literals and PARAMETERs for
 * arguments that the manual calls input/output, and the compiler puts those in such segments. */
#define _GNU_SOURCE
#include <stdint.h>

#if defined(__ELF__)
#include <link.h>
#include <pthread.h>

enum { ELSEWHERE, WRITABLE, READ_ONLY };

static int classify(struct dl_phdr_info *object, size_t size, void *address)
{
    (void)size;
    uintptr_t offset = (uintptr_t)address - object->dlpi_addr;
    int found = ELSEWHERE;
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        if (offset - segment->p_vaddr >= segment->p_memsz) continue;
        if (segment->p_type == PT_GNU_RELRO) return READ_ONLY;
        if (segment->p_type == PT_LOAD) found = segment->p_flags & PF_W ? WRITABLE : READ_ONLY;
    }
    return found;
}

/* Most arguments are on the stack, and a search of every library costs as much as a small solve. */
static int is_on_stack(const void *address)
{
    static _Thread_local void *base;
    static _Thread_local size_t size;
    static _Thread_local int asked;
#if defined(__linux__)
    pthread_attr_t attributes;
    if (!asked && pthread_getattr_np(pthread_self(), &attributes) == 0) {
        if (pthread_attr_getstack(&attributes, &base, &size) != 0) size = 0;
        pthread_attr_destroy(&attributes);
    }
#endif
    asked = 1;
    return (uintptr_t)address - (uintptr_t)base < size;
}

int thalweg_is_read_only(void *address)
{
    return !is_on_stack(address) && dl_iterate_phdr(classify, address) == READ_ONLY;
}

#elif defined(_WIN32)
#include <windows.h>

int thalweg_is_read_only(void *address)
{
    MEMORY_BASIC_INFORMATION page;
    return VirtualQuery(address, &page, sizeof page) &&
           (page.Protect & (PAGE_READONLY | PAGE_EXECUTE_READ)) != 0;
}

#else

/* Other systems cannot be asked, so there such an argument must be a variable. */
int thalweg_is_read_only(void *address)
{
    (void)address;
    return 0;
}

#endif
