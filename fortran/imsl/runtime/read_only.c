/* Whether an address lies in a read-only segment. Old programs pass literals and PARAMETERs for
 * arguments that the manual calls input/output, and the compiler puts those in such segments. */
#define _GNU_SOURCE
#include <stdint.h>

#if defined(__ELF__)
#include <link.h>

static int holds_read_only(struct dl_phdr_info *object, size_t size, void *address)
{
    (void)size;
    uintptr_t offset = (uintptr_t)address - object->dlpi_addr;
    for (int i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        int read_only = segment->p_type == PT_GNU_RELRO ||
                        (segment->p_type == PT_LOAD && !(segment->p_flags & PF_W));
        if (read_only && offset - segment->p_vaddr < segment->p_memsz) return 1;
    }
    return 0;
}

int thalweg_is_read_only(void *address) { return dl_iterate_phdr(holds_read_only, address); }

#else

/* Only ELF systems can be asked. Elsewhere such an argument must be a variable. */
int thalweg_is_read_only(void *address)
{
    (void)address;
    return 0;
}

#endif
