/* The grid solver: fixed steps, and their exact gradient by reverse accumulation.
 * scheme.py describes the method and the layout of the numbers. interpreted.py is the same scheme,
 * differentiated automatically, and the tests hold the two together. */
#include "common.h"

#define STAGES 4
#define STEP_INPUTS ((STAGES + 1) * NU)
#define STEP_TAPE (NX + STAGES * NT + STIFF * NLU + NQ)

enum { SOLVED, NO_EQUILIBRIUM, NOT_FINITE, NOT_POSITIVE };

/* Mirrored by _Context in grid.py. Only the fields from `gradients` on change after it is made. */
typedef struct {
    int64_t n_free, n_steps, n_readings, n_terms;
    const double *times, *offset, *term_weight, *scales;
    const int64_t *term_row, *term_column, *readings;
    int64_t gradients, failures, busy, reason;
    double time;
    double *failed_theta;
} Context;

/* What the forward pass leaves for the backward one. */
typedef struct { double *solved, *numbers, *equilibrium, *steps; } Tape;

static int64_t n_numbers(const Context *c) { return NP + NU + c->n_steps * STEP_INPUTS; }

int64_t tb_tape_size(const Context *c) { return 1 + n_numbers(c) + NZ + NX + c->n_steps * STEP_TAPE; }

static Tape lay_out(const Context *c, double *memory) {
    double *equilibrium = memory + 1 + n_numbers(c);
    return (Tape){memory, memory + 1, equilibrium, equilibrium + NZ + NX};
}

static inline void stage_point(const double *x, const double *k, int64_t i, double *point) {
    memcpy(point, x, NX * sizeof(double));
    FOR(j, i) add_scaled(NX, A[i * STAGES + j], k + j * NT, point);
}

/* A step's record holds its first state, its stages, its factors and what it adds to the tallies. */
static void step(double h, const double *p, const double *u, double *x, double *record) {
    double *k = record + NX, point[NX], right[NT], *added = record + STEP_TAPE - NQ;
    memcpy(record, x, sizeof point);
#if STIFF
    double *lu = k + STAGES * NT, z[NZ + 1], diagonal[2] = {1 / (GAMMA * h), 1 / (GAMMA * h)};
    tb_pools(x, p, u + STAGES * NU, z);
    tb_factor(x, z, p, u + STAGES * NU, diagonal, lu);
#endif
    FOR(i, STAGES) {
        stage_point(x, k, i, point);
        tb_rhs(point, p, u + i * NU, right);
#if STIFF
        FOR(j, i) add_scaled(NT, C[i * STAGES + j] / h, k + j * NT, right);
        tb_solve(lu, right, k + i * NT);
#else
        FOR(e, NT) k[i * NT + e] = h * right[e];
#endif
    }
    memset(added, 0, NQ * sizeof(double));
    FOR(i, STAGES) {
        add_scaled(NX, M[i], k + i * NT, x);
        add_scaled(NQ, M[i], k + i * NT + NX, added);
    }
}

/* `bar` holds the weights of the step's last state and of its tallies; it leaves with those of its first state. */
static void step_backward(double h, const double *p, const double *u, const double *record, double *bar,
                          double *p_bar, double *u_bar) {
    const double *k = record + NX;
    double k_bar[STAGES * NT], adjoint[STAGES * NT], point[NX], point_bar[NX];
    FOR(i, STAGES) FOR(e, NT) k_bar[i * NT + e] = M[i] * bar[e];
    for (int64_t i = STAGES - 1; i >= 0; --i) {
#if STIFF
        tb_solve_transposed(k + STAGES * NT, k_bar + i * NT, adjoint + i * NT);
        FOR(j, i) add_scaled(NT, C[i * STAGES + j] / h, adjoint + i * NT, k_bar + j * NT);
#else
        FOR(e, NT) adjoint[i * NT + e] = h * k_bar[i * NT + e];
#endif
        stage_point(record, k, i, point);
        memset(point_bar, 0, sizeof point_bar);
        tb_rhs_vjp(point, p, u + i * NU, adjoint + i * NT, point_bar, p_bar, u_bar + i * NU);
        add_scaled(NX, 1, point_bar, bar);
        FOR(j, i) add_scaled(NX, A[i * STAGES + j], point_bar, k_bar + j * NT);
    }
#if STIFF
    tb_matrix_vjp(record, p, u + STAGES * NU, k, adjoint, bar, p_bar, u_bar + STAGES * NU);
#endif
}

static double integral(const Tape *tape, const int64_t *reading, int64_t tally) {
    double sum = 0;
    for (int64_t s = reading[0]; s < reading[1]; ++s) sum += tape->steps[(s + 1) * STEP_TAPE - NQ + tally];
    return sum;
}

static int solve(const Context *c, const double *theta, double *values, const Tape *tape, double *time) {
    double *p = tape->numbers, *u = p + NP, x[NX];
    memcpy(p, c->offset, n_numbers(c) * sizeof(double));
    FOR(e, c->n_terms) p[c->term_row[e]] += c->term_weight[e] * theta[c->term_column[e]];
    *time = c->times[0];
    if (!tb_initial(p, u, tape->equilibrium, x)) return NO_EQUILIBRIUM;
    FOR(s, c->n_steps) {
        *time = c->times[s];
        step(c->times[s + 1] - *time, p, u + NU + s * STEP_INPUTS, x, tape->steps + s * STEP_TAPE);
        if (!isfinite(x[0])) return NOT_FINITE;
    }
    FOR(r, c->n_readings) {
        const int64_t *reading = c->readings + 4 * r;
        *time = c->times[reading[0]];
        values[r] = c->scales[r] * integral(tape, reading, reading[2]) / integral(tape, reading, reading[3]);
        if (values[r] <= 0) return NOT_POSITIVE;
        if (!isfinite(values[r])) return NOT_FINITE;
    }
    return SOLVED;
}

void tb_forward(Context *c, const double *theta, double *values, double *memory) {
    Tape tape = lay_out(c, memory);
    double time;
    int reason = solve(c, theta, values, &tape, &time);
    *tape.solved = reason == SOLVED;
    if (reason == SOLVED) return;
    FOR(r, c->n_readings) values[r] = NAN;
    __atomic_fetch_add(&c->failures, 1, __ATOMIC_RELAXED);
    if (__atomic_exchange_n(&c->busy, 1, __ATOMIC_ACQUIRE)) return;
    c->reason = reason;
    c->time = time;
    FOR(i, c->n_free) c->failed_theta[i] = theta[i];
    __atomic_store_n(&c->busy, 0, __ATOMIC_RELEASE);
}

void tb_backward(Context *c, const double *theta, double *memory, const double *weights, double *gradient) {
    Tape tape = lay_out(c, memory);
    const double *p = tape.numbers, *u = p + NP;
    double bar[NT] = {0};
    double *p_bar = *tape.solved ? calloc(n_numbers(c) + c->n_steps * NQ, sizeof(double)) : NULL;
    int64_t last = 0;
    (void)theta;
    __atomic_fetch_add(&c->gradients, 1, __ATOMIC_RELAXED);
    FOR(i, c->n_free) gradient[i] = NAN;
    if (!p_bar) return;
    double *u_bar = p_bar + NP, *tally_bar = p_bar + n_numbers(c);
    FOR(r, c->n_readings) {
        const int64_t *reading = c->readings + 4 * r;
        if (weights[r] == 0) continue;
        double above = integral(&tape, reading, reading[2]), below = integral(&tape, reading, reading[3]);
        double weight = weights[r] * c->scales[r] / below;
        for (int64_t s = reading[0]; s < reading[1]; ++s) {
            tally_bar[s * NQ + reading[2]] += weight;
            tally_bar[s * NQ + reading[3]] -= weight * above / below;
        }
        if (reading[1] > last) last = reading[1];
    }
    for (int64_t s = last - 1; s >= 0; --s) {
        int64_t inputs = NU + s * STEP_INPUTS;
        memcpy(bar + NX, tally_bar + s * NQ, NQ * sizeof(double));
        step_backward(c->times[s + 1] - c->times[s], p, u + inputs, tape.steps + s * STEP_TAPE, bar, p_bar,
                      u_bar + inputs);
    }
    if (tb_initial_backward(p, u, tape.equilibrium, bar, p_bar, u_bar)) {
        FOR(i, c->n_free) gradient[i] = 0;
        FOR(e, c->n_terms) gradient[c->term_column[e]] += c->term_weight[e] * p_bar[c->term_row[e]];
    }
    free(p_bar);
}
