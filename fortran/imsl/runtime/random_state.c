/* The stream of RNUN, from the generator that RNOPT chose: a multiplicative one (Lewis, Goodman and
 * Miller 1969), plain or shuffled; a feedback shift register (Lewis and Payne 1973); or the
 * Mersenne Twister (Matsumoto and Nishimura 1998; Nishimura 2000).
 *
 * Threads share the program's stream, so that they never repeat one another, until they call RNSET.
 * From then on a thread other than the first has a stream of its own, which it can reproduce. */
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/time.h>

#include "thread_state.h"

enum { MODULUS = 2147483647, SHUFFLED = 128, LONG_LAG = 1563, SHORT_LAG = 96 };
enum { SHIFT_REGISTER = 7, TWISTER_32, TWISTER_64 };
/* Where thread_state.c keeps RNOPT's choice, after the settings of settings.f90. */
enum { GENERATOR_SLOT = 14 };

typedef struct {
    /* Zero stands for a stream that is yet to be seeded from the clock. */
    int seed;
    /* The generator that filled the table, or 0; and the place in it. */
    int filled_by, place;
    uint64_t table[LONG_LAG];
} Stream;

/* The parameters of a twister, by the letters of its papers. */
typedef struct {
    int w, n, m, u, s, t, l;
    uint64_t a, d, b, c, f;
} Twister;

static const Twister twisters[] = {
    {32, 624, 397, 11, 7, 15, 18, 0x9908b0df, 0xffffffff, 0x9d2c5680, 0xefc60000, 1812433253},
    {64, 312, 156, 29, 17, 37, 43, 0xb5026f5aa96619e9, 0x5555555555555555, 0x71d67fffeda60000,
     0xfff7eee000000000, 6364136223846793005},
};

static Stream shared;
static atomic_flag shared_is_busy = ATOMIC_FLAG_INIT;
static _Thread_local Stream own;

static Stream *acquire(void)
{
    if (own.seed) return &own;
    while (atomic_flag_test_and_set_explicit(&shared_is_busy, memory_order_acquire)) continue;
    return &shared;
}

static void release(const Stream *stream)
{
    if (stream == &shared) atomic_flag_clear_explicit(&shared_is_busy, memory_order_release);
}

static int multiplied(Stream *stream, int generator)
{
    static const int64_t multipliers[] = {16807, 397204094, 950706376};
    return stream->seed = (int)(stream->seed * multipliers[(generator - 1) / 2] % MODULUS);
}

static void fill_table(Stream *stream, int generator)
{
    uint64_t *x = stream->table;
    if (generator >= TWISTER_32) {
        const Twister *p = &twisters[generator - TWISTER_32];
        x[0] = (uint64_t)stream->seed;
        for (int i = 1; i < p->n; i++) {
            x[i] = (p->f * (x[i - 1] ^ x[i - 1] >> (p->w - 2)) + (uint64_t)i) &
                   UINT64_MAX >> (64 - p->w);
        }
    } else if (generator == SHIFT_REGISTER) {
        for (int i = 0; i < LONG_LAG; i++) x[i] = (uint64_t)multiplied(stream, 1);
    } else {
        for (int i = 0; i < SHUFFLED; i++) x[i] = (uint64_t)multiplied(stream, generator);
    }
    stream->filled_by = generator;
    stream->place = 0;
}

static double shuffled(Stream *stream, int generator)
{
    int next = multiplied(stream, generator);
    uint64_t drawn = stream->table[next % SHUFFLED];
    stream->table[next % SHUFFLED] = (uint64_t)next;
    return (double)drawn / MODULUS;
}

static double shifted(Stream *stream)
{
    int i = stream->place;
    stream->place = (i + 1) % LONG_LAG;
    stream->table[i] ^= stream->table[(i + LONG_LAG - SHORT_LAG) % LONG_LAG];
    return ((double)stream->table[i] + 0.5) / 0x1p31;
}

static double twisted(Stream *stream, const Twister *p)
{
    const uint64_t low = 0x7fffffff;
    uint64_t *x = stream->table;
    int i = stream->place;
    stream->place = (i + 1) % p->n;
    uint64_t y = (x[i] & ~low) | (x[stream->place] & low);
    y = x[i] = x[(i + p->m) % p->n] ^ y >> 1 ^ (y & 1 ? p->a : 0);
    y ^= y >> p->u & p->d;
    y ^= y << p->s & p->b;
    y ^= y << p->t & p->c;
    y ^= y >> p->l;
    return p->w == 32 ? ((double)y + 0.5) / 0x1p32 : ((double)(y >> 12) + 0.5) / 0x1p52;
}

void thalweg_set_generator(int generator) { thalweg_set_setting(GENERATOR_SLOT, generator); }

void thalweg_set_seed(int seed)
{
    Stream *stream = thalweg_is_first_thread() ? acquire() : &own;
    stream->seed = seed;
    stream->filled_by = 0;
    release(stream);
}

int thalweg_seed(void)
{
    Stream *stream = acquire();
    int seed = stream->seed;
    release(stream);
    return seed;
}

double thalweg_uniform(void)
{
    int generator = thalweg_setting(GENERATOR_SLOT);
    Stream *stream = acquire();
    double u;
    if (stream->seed == 0) {
        struct timeval now;
        gettimeofday(&now, NULL);
        stream->seed = 1 + (int)(((uint64_t)now.tv_sec * 1000000 + now.tv_usec) % (MODULUS - 1));
    }
    if (generator == 0) generator = 1;
    if (generator < SHIFT_REGISTER && generator % 2) {
        u = (double)multiplied(stream, generator) / MODULUS;
    } else {
        if (stream->filled_by != generator) fill_table(stream, generator);
        if (generator < SHIFT_REGISTER) u = shuffled(stream, generator);
        else if (generator == SHIFT_REGISTER) u = shifted(stream);
        else u = twisted(stream, &twisters[generator - TWISTER_32]);
    }
    release(stream);
    return u;
}
