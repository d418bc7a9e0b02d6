/* The initial state and its gradient. equilibrium.py has the same search in CasADi. */
#include "common.h"

#define MAX_ITERATIONS 60

#if SETTLES
/* The equilibrium is found by Newton's method on the pools z alone: given z, the states solve a linear system. */
typedef struct {
    double lu[NLU], push[NPUSH + 1], pull[NPULL + 1];
    double response[NZ + 1][NT]; /* dx/dz */
    double newton[NZ * NZ + 1];  /* I - (dpools/dx) (dx/dz), by rows */
} Linearised;

static void linearise(const double *z, const double *p, const double *u, double *x, Linearised *at) {
    const double diagonal[2] = {0, 1};
    double right[NT] = {0}, solution[NT];
    tb_factor(x, z, p, u, diagonal, at->lu);
    tb_inflow(z, p, u, right);
    tb_solve(at->lu, right, solution);
    memcpy(x, solution, NX * sizeof(double));
    tb_coupling(x, z, p, u, at->push, at->pull);
    int k = 0;
    FOR(j, NZ) {
        memset(right, 0, sizeof right);
        for (; k < NPUSH && PUSH_COLUMN[k] == j; ++k) right[PUSH_ROW[k]] = at->push[k];
        tb_solve(at->lu, right, at->response[j]);
        FOR(i, NZ) at->newton[i * NZ + j] = i == j;
        FOR(e, NPULL) at->newton[PULL_ROW[e] * NZ + j] -= at->pull[e] * at->response[j][PULL_COLUMN[e]];
    }
}

static void swap(double *a, double *b) { double kept = *a; *a = *b; *b = kept; }

/* Gaussian elimination with partial pivoting. Overwrites the matrix, and b with the solution. */
static void solve_dense(double *a, double *b) {
    FOR(k, NZ) {
        int64_t best = k;
        for (int64_t i = k + 1; i < NZ; ++i)
            if (fabs(a[i * NZ + k]) > fabs(a[best * NZ + k])) best = i;
        FOR(j, NZ) swap(&a[k * NZ + j], &a[best * NZ + j]);
        swap(&b[k], &b[best]);
        for (int64_t i = k + 1; i < NZ; ++i) {
            double factor = a[i * NZ + k] / a[k * NZ + k];
            for (int64_t j = k; j < NZ; ++j) a[i * NZ + j] -= factor * a[k * NZ + j];
            b[i] -= factor * b[k];
        }
    }
    for (int64_t k = NZ - 1; k >= 0; --k) {
        for (int64_t j = k + 1; j < NZ; ++j) b[k] -= a[k * NZ + j] * b[j];
        b[k] /= a[k * NZ + k];
    }
}

/* Newton's step, unless it would take a positive pool to about zero, where lies the equilibrium without
 * disease. Then the pool moves the way it does in time, so the search cannot end at an unstable root. */
static double guarded(double z, double reached, double newton) {
    if (z > 0 && newton < z / 10) return reached > z ? 3 * z : z / 10;
    return z > 0 ? fmin(newton, 10 * fmax(z, reached)) : newton;
}

static int settle(const double *p, const double *u, double *z, double *x) {
    Linearised *at = malloc(sizeof *at);
    double reached[NZ + 1], change[NZ + 1], first[NZ + 1];
    int settled = 0;
    if (!at) return 0;
    tb_guess(p, u, x);
    tb_pools(x, p, u, z);
    memcpy(first, z, NZ * sizeof(double));
    for (int iteration = 0; iteration < MAX_ITERATIONS && !settled; ++iteration) {
        linearise(z, p, u, x, at);
        tb_pools(x, p, u, reached);
        FOR(i, NZ) change[i] = reached[i] - z[i];
        solve_dense(at->newton, change);
        FOR(i, NZ) if (z[i] == 0 && reached[i] == 0) change[i] = 0; /* What is absent stays absent. */
        settled = 1;
        FOR(i, NZ) settled &= fabs(change[i]) <= 1e-11 * fabs(z[i]) + 1e-15 * fabs(first[i]) + 1e-30;
        if (!settled) FOR(i, NZ) z[i] = guarded(z[i], reached[i], z[i] + change[i]);
    }
    free(at);
    return settled;
}

/* The implicit function theorem, with the Jacobian inverted by Woodbury's identity. */
static int settle_backward(const double *p, const double *u, const double *kept, const double *x_bar,
                           double *p_bar, double *u_bar) {
    Linearised *at = malloc(sizeof *at);
    double x[NX], pooled[NZ + 1], right[NT] = {0}, adjoint[NT], unused[NX] = {0};
    if (!at) return 0;
    memcpy(x, kept + NZ, sizeof x);
    linearise(kept, p, u, x, at);
    FOR(j, NZ) {
        pooled[j] = 0;
        FOR(i, NX) pooled[j] += at->response[j][i] * x_bar[i];
        FOR(i, j) swap(&at->newton[i * NZ + j], &at->newton[j * NZ + i]);
    }
    solve_dense(at->newton, pooled);
    memcpy(right, x_bar, sizeof x);
    FOR(e, NPULL) right[PULL_COLUMN[e]] += at->pull[e] * pooled[PULL_ROW[e]];
    tb_solve_transposed(at->lu, right, adjoint);
    tb_rhs_vjp(x, p, u, adjoint, unused, p_bar, u_bar);
    free(at);
    return 1;
}
#endif

int tb_initial(const double *p, const double *u, double *kept, double *x) {
    memset(kept, 0, (NZ + NX) * sizeof(double));
#if SETTLES
    if (!settle(p, u, kept, kept + NZ)) return 0;
#endif
    tb_start(kept + NZ, p, u, x);
    return 1;
}

int tb_initial_backward(const double *p, const double *u, const double *kept, const double *x_bar,
                        double *p_bar, double *u_bar) {
    double settled_bar[NX] = {0};
    tb_start_vjp(kept + NZ, p, u, x_bar, settled_bar, p_bar, u_bar);
#if SETTLES
    return settle_backward(p, u, kept, settled_bar, p_bar, u_bar);
#else
    return 1;
#endif
}

const int tb_pool_count = NZ;
