/* Call DUMINF from C. The symbol is the name in lower case with an underscore, every argument is
 * an address, and matrices go by columns.
 *
 *     cc call_from_c.c $(pkg-config --cflags --libs thalweg) -lm
 */
#include <math.h>
#include <stdio.h>

typedef void objective(const int *n, const double *x, double *f);

void duminf_(objective *fcn, const int *n, const double *xguess, const double *xscale,
             const double *fscale, int *iparam, double *rparam, double *x, double *fvalue);
void du4inf_(int *iparam, double *rparam);
void erset_(const int *iersvr, const int *ipact, const int *isact);
int iercd_(void);

static void valley(const int *n, const double *x, double *f)
{
    *f = 0;
    for (int i = 1; i < *n; i++)
        *f += 100 * pow(x[i] - x[i - 1] * x[i - 1], 2) + pow(1 - x[i - 1], 2);
}

int main(void)
{
    const int n = 2, zero = 0;
    const double guess[] = {-1.2, 1}, scale[] = {1, 1}, one = 1;
    int iparam[7] = {0};
    double rparam[7], x[2], f;

    duminf_(valley, &n, guess, scale, &one, iparam, rparam, x, &f);
    printf("DUMINF found (%.4f, %.4f) in %d iterations.\n", x[0], x[1], iparam[2]);
    if (!(hypot(x[0] - 1, x[1] - 1) < 1e-4)) return 1;

    /* Handle errors here, and provoke one: code 3 says that the iterations ran out. */
    erset_(&zero, &zero, &zero);
    du4inf_(iparam, rparam);
    iparam[2] = 2;
    duminf_(valley, &n, guess, scale, &one, iparam, rparam, x, &f);
    return iercd_() == 3 ? 0 : 1;
}
