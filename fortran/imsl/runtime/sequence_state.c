/* Each thread's memory for sequences.f90: standard Fortran has no thread-local storage. */
#include <stdint.h>

/* sequences.f90 has the same numbers. */
enum { WORDS = 6, REMEMBERED = 16 };

int32_t *thalweg_thread_sequences(void)
{
    static _Thread_local int32_t sequences[WORDS * REMEMBERED];
    return sequences;
}
