/* The processor time since the first call, for CPSEC. */
#include <stdatomic.h>
#include <time.h>

double thalweg_processor_seconds(void)
{
    /* One more than the first reading, so that zero means there has been none. */
    static atomic_llong origin;
    long long now = (long long)clock() + 1, first = 0;
    if (atomic_compare_exchange_strong(&origin, &first, now) || now < first) return 0;
    return (double)(now - first) / CLOCKS_PER_SEC;
}
