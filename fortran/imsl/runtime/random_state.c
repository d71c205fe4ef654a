/* The stream of RNUN: the multiplicative generator of Lewis, Goodman and Miller.
 *
 * Threads share the program's stream, so that they never repeat one another, until they call RNSET.
 * From then on a thread other than the first has a stream of its own, which it can reproduce. */
#include <stdatomic.h>
#include <stdint.h>
#include <time.h>

#include "thread_state.h"

enum { MULTIPLIER = 16807, MODULUS = 2147483647 };

/* A state of zero stands for a stream that is yet to be seeded from the clock. */
static atomic_int shared_state;
static _Thread_local int own_state;

static int successor(int state)
{
    if (state == 0) {
        struct timespec now;
        timespec_get(&now, TIME_UTC);
        state = 1 + (int)(((uint64_t)now.tv_sec * 1000000000 + now.tv_nsec) % (MODULUS - 1));
    }
    return (int)((int64_t)state * MULTIPLIER % MODULUS);
}

void thalweg_set_seed(int seed)
{
    if (thalweg_is_first_thread())
        shared_state = seed;
    else
        own_state = seed;
}

int thalweg_seed(void) { return own_state ? own_state : shared_state; }

double thalweg_uniform(void)
{
    int next;
    if (own_state) {
        next = own_state = successor(own_state);
    } else {
        int state = shared_state;
        do next = successor(state);
        while (!atomic_compare_exchange_weak(&shared_state, &state, next));
    }
    return (double)next / MODULUS;
}
