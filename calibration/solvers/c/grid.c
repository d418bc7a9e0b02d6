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
typedef struct { real *solved, *numbers, *equilibrium, *steps; } Tape;

static int64_t n_numbers(const Context *c) { return NP + NU + c->n_steps * STEP_INPUTS; }

int64_t tb_tape_size(const Context *c) { return LANES * (1 + n_numbers(c) + NZ + NX + c->n_steps * STEP_TAPE); }

static Tape lay_out(const Context *c, real *memory) {
    real *equilibrium = memory + 1 + n_numbers(c);
    return (Tape){memory, memory + 1, equilibrium, equilibrium + NZ + NX};
}

static inline void stage_point(const real *x, const real *k, int64_t i, real *point) {
    memcpy(point, x, NX * sizeof(real));
    FOR(j, i) add_scaled(NX, A[i * STAGES + j], k + j * NT, point);
}

/* A step's record holds its first state, its stages, its factors and what it adds to the tallies. */
static void step(double h, const real *p, const real *u, real *x, real *record) {
    real *k = record + NX, point[NX], right[NT], *added = record + STEP_TAPE - NQ;
    memcpy(record, x, sizeof point);
#if STIFF
    real *lu = k + STAGES * NT, z[NZ + 1], diagonal[2] = {ALL(1 / (GAMMA * h)), ALL(1 / (GAMMA * h))};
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
    memset(added, 0, NQ * sizeof(real));
    FOR(i, STAGES) {
        add_scaled(NX, M[i], k + i * NT, x);
        add_scaled(NQ, M[i], k + i * NT + NX, added);
    }
}

/* `bar` holds the weights of the step's last state and of its tallies; it leaves with those of its first state. */
static void step_backward(double h, const real *p, const real *u, const real *record, real *bar,
                          real *p_bar, real *u_bar) {
    const real *k = record + NX;
    real k_bar[STAGES * NT], adjoint[STAGES * NT], point[NX], point_bar[NX];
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

static real integral(const Tape *tape, const int64_t *reading, int64_t tally) {
    real sum = ALL(0.0);
    for (int64_t s = reading[0]; s < reading[1]; ++s) sum += tape->steps[(s + 1) * STEP_TAPE - NQ + tally];
    return sum;
}

/* One column of `count` rows, a row to a lane. Spare lanes repeat the last row. */
static real gather(const double *rows, int64_t count, int64_t width, int64_t column) {
    real found;
    EACH LANE(found) = rows[(lane < count ? lane : count - 1) * width + column];
    return found;
}

typedef struct { int reason; double time; } Outcome;

static void fail(Outcome *outcome, int reason, double time) {
    if (outcome->reason == SOLVED) *outcome = (Outcome){reason, time};
}

static void record_failure(Context *c, Outcome outcome, const double *theta) {
    __atomic_fetch_add(&c->failures, 1, __ATOMIC_RELAXED);
    if (__atomic_exchange_n(&c->busy, 1, __ATOMIC_ACQUIRE)) return;
    c->reason = outcome.reason;
    c->time = outcome.time;
    FOR(i, c->n_free) c->failed_theta[i] = theta[i];
    __atomic_store_n(&c->busy, 0, __ATOMIC_RELEASE);
}

/* `theta` and `values` have `count` rows, from 1 to LANES. */
void tb_forward(Context *c, int64_t count, const double *theta, double *values, real *memory) {
    Tape tape = lay_out(c, memory);
    real *p = tape.numbers, *u = p + NP, x[NX], given[c->n_free + 1];
    Outcome outcomes[LANES] = {{SOLVED}};
    FOR(i, c->n_free) given[i] = gather(theta, count, c->n_free, i);
    FOR(i, n_numbers(c)) p[i] = ALL(c->offset[i]);
    FOR(e, c->n_terms) p[c->term_row[e]] += c->term_weight[e] * given[c->term_column[e]];
    int settled = tb_initial(p, u, tape.equilibrium, x);
    EACH if (!(settled >> lane & 1)) fail(outcomes + lane, NO_EQUILIBRIUM, c->times[0]);
    FOR(s, c->n_steps) {
        step(c->times[s + 1] - c->times[s], p, u + NU + s * STEP_INPUTS, x, tape.steps + s * STEP_TAPE);
        EACH if (!isfinite(LANE(x[0]))) fail(outcomes + lane, NOT_FINITE, c->times[s]);
    }
    FOR(r, c->n_readings) {
        const int64_t *reading = c->readings + 4 * r;
        real value = c->scales[r] * integral(&tape, reading, reading[2]) / integral(&tape, reading, reading[3]);
        FOR(lane, count) values[lane * c->n_readings + r] = LANE(value);
        EACH if (!(LANE(value) > 0 && isfinite(LANE(value))))
            fail(outcomes + lane, LANE(value) <= 0 ? NOT_POSITIVE : NOT_FINITE, c->times[reading[0]]);
    }
    EACH LANE(*tape.solved) = outcomes[lane].reason == SOLVED;
    FOR(lane, count) {
        if (LANE(*tape.solved)) continue;
        FOR(r, c->n_readings) values[lane * c->n_readings + r] = NAN;
        record_failure(c, outcomes[lane], theta + lane * c->n_free);
    }
}

/* A row of `weights` and of `gradient` for each lane. The tape of a single solve takes up to LANES rows. */
void tb_backward(Context *c, int64_t count, const double *theta, real *memory, const double *weights,
                 double *gradient) {
    Tape tape = lay_out(c, memory);
    const real *p = tape.numbers, *u = p + NP;
    real bar[NT] = {0}, *p_bar = calloc(n_numbers(c) + c->n_steps * NQ + c->n_free, sizeof(real));
    int64_t last = 0;
    (void)theta;
    __atomic_fetch_add(&c->gradients, count, __ATOMIC_RELAXED);
    FOR(i, count * c->n_free) gradient[i] = NAN;
    if (!p_bar) return;
    real *u_bar = p_bar + NP, *tally_bar = p_bar + n_numbers(c), *given_bar = tally_bar + c->n_steps * NQ;
    FOR(r, c->n_readings) {
        const int64_t *reading = c->readings + 4 * r;
        real above = integral(&tape, reading, reading[2]), below = integral(&tape, reading, reading[3]);
        real weight = gather(weights, count, c->n_readings, r) * c->scales[r] / below;
        for (int64_t s = reading[0]; s < reading[1]; ++s) {
            tally_bar[s * NQ + reading[2]] += weight;
            tally_bar[s * NQ + reading[3]] -= weight * above / below;
        }
        EACH if (LANE(weight) != 0 && reading[1] > last) last = reading[1];
    }
    for (int64_t s = last - 1; s >= 0; --s) {
        int64_t inputs = NU + s * STEP_INPUTS;
        memcpy(bar + NX, tally_bar + s * NQ, NQ * sizeof(real));
        step_backward(c->times[s + 1] - c->times[s], p, u + inputs, tape.steps + s * STEP_TAPE, bar, p_bar,
                      u_bar + inputs);
    }
    if (tb_initial_backward(p, u, tape.equilibrium, bar, p_bar, u_bar)) {
        FOR(e, c->n_terms) given_bar[c->term_column[e]] += c->term_weight[e] * p_bar[c->term_row[e]];
        FOR(lane, count) if (LANE(*tape.solved)) FOR(i, c->n_free) gradient[lane * c->n_free + i] = LANE(given_bar[i]);
    }
    free(p_bar);
}
