/* Floating-point traps, as -ffpe-trap enables them. The solvers compute with infinity and NaN, so
 * the traps are held while the library runs, and given back to the program's callbacks. */
#define _GNU_SOURCE
#include <fenv.h>

#if defined(__x86_64__)
#include <xmmintrin.h>

/* Both units have a mask bit for each of six exceptions; fenv.h leaves out that for denormals. */
enum { ALL = 0x3f, SSE_MASKS = 7 };

static int enabled(void) { return (int)(~_mm_getcsr() >> SSE_MASKS) & ALL; }

static void set_enabled(int traps)
{
    unsigned short control;
    __asm__ volatile("fnstcw %0" : "=m"(control));
    control = (unsigned short)((control | ALL) & ~traps);
    /* The x87 unit would trap on a flag that was raised while it was masked. */
    __asm__ volatile("fnclex; fldcw %0" : : "m"(control));
    _mm_setcsr((_mm_getcsr() | ALL << SSE_MASKS) & ~(unsigned)(traps << SSE_MASKS | traps));
}

#elif defined(__GLIBC__)

static int enabled(void) { return fegetexcept() > 0 ? fegetexcept() : 0; }

static void set_enabled(int traps)
{
    fedisableexcept(FE_ALL_EXCEPT);
    feclearexcept(traps);
    feenableexcept(traps);
}

#else

/* Standard C cannot ask which traps are enabled. */
static int enabled(void) { return 0; }

static void set_enabled(int traps) { (void)traps; }

#endif

/* The traps of the innermost call of the library. */
static _Thread_local int held;

void thalweg_suspend_traps(void)
{
    if (held) set_enabled(0);
}

void thalweg_resume_traps(void)
{
    if (held) set_enabled(held);
}

int thalweg_hold_traps(void)
{
    int outer = held;
    held = enabled();
    thalweg_suspend_traps();
    return outer;
}

void thalweg_release_traps(int outer)
{
    thalweg_resume_traps();
    held = outer;
}
