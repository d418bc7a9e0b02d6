/* What the C files share. "model.h" is generated for each model: its sizes and its kernels. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

#define NT (NX + NQ)
#define FOR(i, n) for (int64_t i = 0; i < (n); ++i)

static inline void add_scaled(int64_t n, double factor, const double *restrict x, double *restrict y) {
    FOR(i, n) y[i] += factor * x[i];
}

/* The initial state x. `kept` has NZ + NX places for the equilibrium. Both return 0 on failure. */
int tb_initial(const double *p, const double *u, double *kept, double *x);
int tb_initial_backward(const double *p, const double *u, const double *kept, const double *x_bar,
                        double *p_bar, double *u_bar);
