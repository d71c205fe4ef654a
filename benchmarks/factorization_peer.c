/* CHOLMOD at its default settings, timed as factorization_race.f90 times ours. */
#include <string.h>
#include <suitesparse/cholmod.h>
#include <time.h>

double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

void time_cholmod(int n, int *start, int *row, double *value, double *x, double *figures)
{
    cholmod_common common;
    cholmod_start(&common);
    cholmod_sparse a = {.nrow = n, .ncol = n, .nzmax = start[n], .p = start, .i = row, .x = value,
                        .stype = -1, .xtype = CHOLMOD_REAL, .sorted = 1, .packed = 1};
    cholmod_dense b = {.nrow = n, .ncol = 1, .nzmax = n, .d = n, .x = x, .xtype = CHOLMOD_REAL};

    double began = now();
    cholmod_factor *factor = cholmod_analyze(&a, &common);
    figures[0] = now() - began;
    cholmod_factorize(&a, factor, &common);
    began = now();
    cholmod_factorize(&a, factor, &common);
    figures[1] = now() - began;
    began = now();
    cholmod_dense *solution = cholmod_solve(CHOLMOD_A, factor, &b, &common);
    figures[2] = now() - began;
    figures[3] = common.lnz;

    memcpy(x, solution->x, n * sizeof *x);
    cholmod_free_dense(&solution, &common);
    cholmod_free_factor(&factor, &common);
    cholmod_finish(&common);
}
