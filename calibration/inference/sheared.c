/* The log posterior and its gradient in the sampler's coordinates: shear.py, standard.py and likelihood.py
 * in one pass around a solver. sheared.py has the same in NumPy, and the tests hold both to the pm.Model. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#define FOR(i, n) for (int64_t i = 0; i < (n); ++i)
#define ROOT_HALF 0.70710678118654752
#define TWO_OVER_ROOT_PI 1.1283791670955126

/* Filled in by sheared.py, in this order. Matrices are by rows. */
typedef struct {
    int64_t n_drivers, n_projections, n_products, n_pinned;
    const double *squash, *origin, *projections;
    const int64_t *factors;
    const double *weights, *pinned;
} Bend;

typedef struct {
    int64_t n, n_bends, n_targets, tape_size, cells;
    void (*forward)(void *, const double *, double *, double *);
    void (*backward)(void *, const double *, double *, const double *, double *);
    void *solver;
    const Bend *bends;
    const double *centre, *scale, *skew;
    const double *a, *b, *c, *logarithmic, *table;
    const int64_t *first_cell;
    const double *observed, *whitener, *is_limit;
    double reach, constant;
} Context;

/* y += matrix x. Four sums, so that the additions need not wait for each other. */
static void times(const double *matrix, int64_t rows, int64_t columns, const double *x, double *y) {
    FOR(i, rows) {
        const double *row = matrix + i * columns;
        double sums[4] = {0};
        int64_t j = 0;
        for (; j + 4 <= columns; j += 4) FOR(k, 4) sums[k] += row[j + k] * x[j + k];
        for (; j < columns; ++j) sums[0] += row[j] * x[j];
        y[i] += (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
}

/* y += matrix' x */
static void transposed_times(const double *matrix, int64_t rows, int64_t columns, const double *x, double *restrict y) {
    FOR(i, rows) FOR(j, columns) y[j] += matrix[i * columns + j] * x[i];
}

static int64_t n_features(const Bend *b) { return 3 * b->n_drivers + b->n_projections + b->n_products; }

/* A bend's zeroed work space, which its two passes share. */
typedef struct { double *features, *bar, *height, *height_bar; } Work;

static int64_t work_size(const Bend *b) { return 2 * (n_features(b) + b->n_pinned); }

static Work lay_out(const Bend *b, double *memory) {
    double *height = memory + 2 * n_features(b);
    return (Work){memory, memory + n_features(b), height, height + b->n_pinned};
}

static void bend(const Bend *b, int64_t n, Work w, double *y) {
    int64_t d = b->n_drivers, p = b->n_products;
    double *inner = w.features, *s = inner + d, *monomials = inner + 3 * d;
    times(b->squash, d, n, y, inner);
    FOR(i, d) {
        inner[i] += b->origin[i];
        s[i] = erf(inner[i]);
        s[d + i] = s[i] * s[i];
    }
    times(b->projections, b->n_projections, d, s, monomials);
    FOR(k, p) monomials[b->n_projections + k] = monomials[b->factors[k]] * monomials[b->factors[p + k]];
    times(b->weights, b->n_pinned, n_features(b), w.features, w.height);
    times(b->pinned, n, b->n_pinned, w.height, y);
}

static void bend_backward(const Bend *b, int64_t n, Work w, double *y_bar) {
    int64_t d = b->n_drivers, p = b->n_products;
    double *inner = w.features, *s = inner + d, *monomials = inner + 3 * d, *s_bar = w.bar + d, *bars = w.bar + 3 * d;
    transposed_times(b->pinned, n, b->n_pinned, y_bar, w.height_bar);
    transposed_times(b->weights, b->n_pinned, n_features(b), w.height_bar, w.bar);
    for (int64_t k = p - 1; k >= 0; --k) {
        int64_t i = b->factors[k], j = b->factors[p + k];
        bars[i] += bars[b->n_projections + k] * monomials[j];
        bars[j] += bars[b->n_projections + k] * monomials[i];
    }
    transposed_times(b->projections, b->n_projections, d, bars, s_bar);
    FOR(i, d) w.bar[i] += (s_bar[i] + 2 * s[i] * s_bar[d + i]) * TWO_OVER_ROOT_PI * exp(-inner[i] * inner[i]);
    transposed_times(b->squash, d, n, w.bar, y_bar);
}

static double natural(const Context *c, int64_t i, double z, double *slope) {
    double value = c->a[i] + c->b[i] * z;
    *slope = c->b[i];
    if (c->c[i] != 0) {
        value += c->c[i] * erf(z * ROOT_HALF);
        *slope += c->c[i] * TWO_OVER_ROOT_PI * ROOT_HALF * exp(-z * z / 2);
    }
    if (c->first_cell[i] > 0) {
        double width = 2 * c->reach / c->cells, from_left = fmin(fmax(z, -c->reach), c->reach - 1e-9) + c->reach;
        double cell = floor(from_left / width), t = from_left - cell * width;
        const double *k = c->table + 4 * (c->first_cell[i] + (int64_t)cell);
        value += k[3] + t * (k[2] + t * (k[1] + t * k[0]));
        if (fabs(z) < c->reach) *slope += k[2] + t * (2 * k[1] + 3 * t * k[0]);
    }
    if (!c->logarithmic[i]) return value;
    value = exp(value);
    *slope *= value;
    return value;
}

/* The logarithm of the normal distribution function, and its derivative. */
static double log_normal_cdf(double r, double *slope) {
    double log_density = -r * r / 2 - 0.91893853320467274;
    double value = r > -30 ? log(erfc(-r * ROOT_HALF) / 2) : log_density - log(-r) + log1p(-1 / (r * r));
    *slope = exp(log_density - value);
    return value;
}

/* `result` gets the log density, which is minus infinity if the solve fails, and then the gradient. */
void tb_sheared(const Context *c, const double *e, double *result) {
    int64_t n = c->n, m = c->n_targets, size = 6 * n + 4 * m;
    FOR(k, c->n_bends) size += work_size(c->bends + k);
    double *work = calloc(size, sizeof(double));
    double *tape = malloc(c->tape_size * sizeof(double)), *gradient = result + 1, total = c->constant;
    result[0] = -INFINITY;
    FOR(i, n) gradient[i] = 0;
    if (!work || !tape) goto done;
    double *root = work, *warped = root + n, *z = warped + n, *theta = z + n, *slope = theta + n, *z_bar = slope + n;
    double *fitted = z_bar + n, *gap = fitted + m, *r = gap + m, *weights = r + m, *space = weights + m;

    FOR(i, n) {
        root[i] = sqrt(1 + e[i] * e[i]);
        warped[i] = e[i] + c->skew[i] * (root[i] - 1);
        z[i] = c->centre[i];
        if (c->skew[i] != 0) total += log1p(c->skew[i] * e[i] / root[i]);
    }
    times(c->scale, n, n, warped, z);
    for (const Bend *b = c->bends; b < c->bends + c->n_bends; space += work_size(b++)) bend(b, n, lay_out(b, space), z);
    FOR(i, n) {
        theta[i] = natural(c, i, z[i], slope + i);
        total -= z[i] * z[i] / 2;
    }
    c->forward(c->solver, theta, fitted, tape);
    FOR(i, m) gap[i] = log(c->observed[i] / fitted[i]);
    times(c->whitener, m, m, gap, r);
    FOR(i, m) {
        if (c->is_limit[i]) {
            total += log_normal_cdf(r[i], r + i);
        } else {
            total -= r[i] * r[i] / 2;
            r[i] = -r[i];
        }
    }
    if (!isfinite(total)) goto done;

    transposed_times(c->whitener, m, m, r, weights);
    FOR(i, m) weights[i] /= -fitted[i];
    c->backward(c->solver, theta, tape, weights, z_bar);
    FOR(i, n) z_bar[i] = z_bar[i] * slope[i] - z[i];
    for (int64_t k = c->n_bends - 1; k >= 0; --k) {
        space -= work_size(c->bends + k);
        bend_backward(c->bends + k, n, lay_out(c->bends + k, space), z_bar);
    }
    transposed_times(c->scale, n, n, z_bar, gradient);
    FOR(i, n) {
        double stretch = 1 + c->skew[i] * e[i] / root[i];
        gradient[i] = gradient[i] * stretch + c->skew[i] / (root[i] * root[i] * root[i] * stretch);
        if (!isfinite(gradient[i])) total = -INFINITY;
    }
    result[0] = total;
done:
    free(work);
    free(tape);
}
