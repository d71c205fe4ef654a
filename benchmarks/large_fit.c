/* The model of large_fit.py, with the signature that `Compiled` takes, for bench_minpack.py. */
enum { LARGE_M = 20000 };

static double offset(int i, int n, double position) { return i * (n / 2.0 / LARGE_M) - position; }

double large_data[LARGE_M];

int large_residuals(int n, const double *x, int m, double *out, void *data)
{
    for (int i = 0; i < m; i++) out[i] = -large_data[i];
    for (int k = 0; k < n; k += 2) {
        for (int i = 0; i < m; i++) {
            double u = offset(i, n, x[k + 1]);
            out[i] += x[k] / (1 + 9 * u * u);
        }
    }
    return 0;
}

int large_jacobian(int n, const double *x, int size, double *out, void *data)
{
    for (int k = 0; k < n; k += 2) {
        for (int i = 0; i < LARGE_M; i++) {
            double u = offset(i, n, x[k + 1]), shape = 1 / (1 + 9 * u * u);
            out[k * LARGE_M + i] = shape;
            out[(k + 1) * LARGE_M + i] = 18 * x[k] * u * shape * shape;
        }
    }
    return 0;
}
