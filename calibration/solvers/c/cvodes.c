/* CVODES over one segment between two breaks, forwards and by its adjoint, on the model's compiled kernels.
 * The CVODES (2.x interface) is the one inside CasADi's wheel, which has no headers for it: native.py fills
 * in the pointers below. Time runs from 0 to 1; inputs and lever shifts are cubics in it. */
#include "common.h"

typedef void *Vector;
typedef void (*Callback)(void);
#define API(result, name, ...) result (*api_##name)(__VA_ARGS__)
API(Vector, N_VNew_Serial, long);
API(void, N_VDestroy_Serial, Vector);
API(double *, N_VGetArrayPointer, Vector);
API(void *, CVodeCreate, int, int);
API(void, CVodeFree, void **);
API(int, CVodeInit, void *, Callback, double, Vector);
API(int, CVodeSStolerances, void *, double, double);
API(int, CVodeSetUserData, void *, void *);
API(int, CVodeSetErrFile, void *, void *);
API(int, CVodeSetMaxNumSteps, void *, long);
API(int, CVodeSetStopTime, void *, double);
API(int, CVSpgmr, void *, int, int);
API(int, CVSpilsSetPreconditioner, void *, Callback, Callback);
API(int, CVodeQuadInit, void *, Callback, Vector);
API(int, CVodeQuadSStolerances, void *, double, double);
API(int, CVodeSetQuadErrCon, void *, int);
API(int, CVode, void *, double, Vector, double *, int);
API(int, CVodeGetQuad, void *, double *, Vector);
API(int, CVodeAdjInit, void *, long, int);
API(int, CVodeF, void *, double, Vector, double *, int, int *);
API(int, CVodeCreateB, void *, int, int, int *);
API(int, CVodeInitB, void *, int, Callback, double, Vector);
API(int, CVodeReInitB, void *, int, double, Vector);
API(int, CVodeSStolerancesB, void *, int, double, double);
API(int, CVodeSetUserDataB, void *, int, void *);
API(int, CVodeSetMaxNumStepsB, void *, int, long);
API(void *, CVodeGetAdjCVodeBmem, void *, int);
API(int, CVSpgmrB, void *, int, int, int);
API(int, CVSpilsSetPreconditionerB, void *, int, Callback, Callback);
API(int, CVodeQuadInitB, void *, int, Callback, Vector);
API(int, CVodeQuadReInitB, void *, int, Vector);
API(int, CVodeQuadSStolerancesB, void *, int, double, double);
API(int, CVodeSetQuadErrConB, void *, int, int);
API(int, CVodeB, void *, double, int);
API(int, CVodeGetB, void *, int, double *, Vector);
API(int, CVodeGetQuadB, void *, int, double *, Vector);

#define DATA api_N_VGetArrayPointer
#define METHOD (STIFF ? 2 : 1) /* BDF with Newton's iteration, or Adams with functional iteration */
#define NORMAL 1
#define LEFT 1
#define HERMITE 1
#define KRYLOV 10
#define CHECKPOINT 250
#define NV (NU + NSHIFT)
#define NBAR (NP + 4 * NV)
#define TRY(call) do { if ((flag = (call)) < 0) goto done; } while (0)

typedef struct {
    double length, relative, absolute, max_steps;
} Settings;

typedef struct {
    double length, p[NP + 1], u[NU], weights[NQ], diagonal, lu[NLU + 1];
    const double *powers; /* NV rows of 4 */
} Segment;

static void read_inputs(Segment *s, double clock) {
    FOR(i, NV) {
        const double *c = s->powers + 4 * i;
        *(i < NU ? s->u + i : s->p + NP - NV + i) = c[0] + clock * (c[1] + clock * (c[2] + clock * c[3]));
    }
}

/* Copies part of the derivatives out. A value that is not finite asks CVODES for a shorter step. */
static int derivatives(Segment *s, double clock, Vector x, Vector out, int first, int n) {
    double all[NT], *result = DATA(out), sum = 0;
    read_inputs(s, clock);
    tb_rhs(DATA(x), s->p, s->u, all);
    FOR(i, n) sum += result[i] = s->length * all[first + i];
    return !isfinite(sum);
}

static int states(double clock, Vector x, Vector out, void *s) { return derivatives(s, clock, x, out, 0, NX); }

static int tallies(double clock, Vector x, Vector out, void *s) { return derivatives(s, clock, x, out, NX, NQ); }

static void adjoint_products(Segment *s, double clock, Vector x, Vector adjoint, double *x_bar, double *p_bar,
                             double *u_bar) {
    double weights[NT];
    const double *given = DATA(adjoint);
    FOR(i, NT) weights[i] = -s->length * (i < NX ? given[i] : s->weights[i - NX]);
    read_inputs(s, clock);
    memset(x_bar, 0, NX * sizeof(double));
    memset(p_bar, 0, NP * sizeof(double));
    memset(u_bar, 0, NU * sizeof(double));
    tb_rhs_vjp(DATA(x), s->p, s->u, weights, x_bar, p_bar, u_bar);
}

static int adjoint_states(double clock, Vector x, Vector adjoint, Vector out, void *s) {
    double p_bar[NP + 1], u_bar[NU];
    adjoint_products(s, clock, x, adjoint, DATA(out), p_bar, u_bar);
    return 0;
}

/* The gradient with respect to p, then to the cubics' coefficients. */
static int adjoint_integrands(double clock, Vector x, Vector adjoint, Vector out, void *s) {
    double x_bar[NX], u_bar[NU], *bar = DATA(out);
    adjoint_products(s, clock, x, adjoint, x_bar, bar, u_bar);
    FOR(i, NV) {
        double term = i < NU ? u_bar[i] : bar[NP - NV + i];
        FOR(k, 4) bar[NP + 4 * i + k] = term, term *= clock;
    }
    return 0;
}

#if STIFF
/* GMRES is preconditioned with the flow matrix, which holds all the stiffness: it needs one or two iterations. */
static int factor(Segment *s, double clock, Vector x, int *fresh, double gamma) {
    double z[NZ + 1];
    s->diagonal = 1 / (fabs(gamma) * s->length);
    read_inputs(s, clock);
    tb_pools(DATA(x), s->p, s->u, z);
    tb_factor(DATA(x), z, s->p, s->u, (double[]){s->diagonal, 1}, s->lu);
    *fresh = 1;
    return 0;
}

static int precondition(Segment *s, Vector residual, Vector out, int transposed) {
    double right[NT] = {0}, solution[NT], *result = DATA(out);
    memcpy(right, DATA(residual), NX * sizeof(double));
    (transposed ? tb_solve_transposed : tb_solve)(s->lu, right, solution);
    FOR(i, NX) result[i] = s->diagonal * solution[i];
    return 0;
}

static int set_up(double t, Vector x, Vector f, int reuse, int *fresh, double gamma, void *s, Vector a, Vector b,
                  Vector c) { return factor(s, t, x, fresh, gamma); }

static int set_up_adjoint(double t, Vector x, Vector y, Vector f, int reuse, int *fresh, double gamma, void *s,
                          Vector a, Vector b, Vector c) { return factor(s, t, x, fresh, gamma); }

static int apply(double t, Vector x, Vector f, Vector r, Vector z, double gamma, double delta, int side, void *s,
                 Vector a) { return precondition(s, r, z, 0); }

static int apply_adjoint(double t, Vector x, Vector y, Vector f, Vector r, Vector z, double gamma, double delta,
                         int side, void *s, Vector a) { return precondition(s, r, z, 1); }
#endif

static Vector vector_of(int64_t n, const double *values) {
    Vector vector = api_N_VNew_Serial(n);
    FOR(i, n) DATA(vector)[i] = values ? values[i] : 0;
    return vector;
}

static int begin(void *memory, Segment *s, const Settings *settings, const double *p, const double *powers, Vector x) {
    int flag;
    s->length = settings->length;
    s->powers = powers;
    memcpy(s->p, p, NP * sizeof(double));
    TRY(api_CVodeSetErrFile(memory, NULL));
    TRY(api_CVodeInit(memory, (Callback)states, 0, x));
    TRY(api_CVodeSetUserData(memory, s));
    TRY(api_CVodeSStolerances(memory, settings->relative, settings->absolute));
    TRY(api_CVodeSetMaxNumSteps(memory, (long)settings->max_steps));
    TRY(api_CVodeSetStopTime(memory, 1));
#if STIFF
    TRY(api_CVSpgmr(memory, LEFT, KRYLOV));
    TRY(api_CVSpilsSetPreconditioner(memory, (Callback)set_up, (Callback)apply));
#endif
done:
    return flag;
}

/* Advances `state`. `totals` has n + 1 rows of running tallies, of which the first is given.
 * Returns CVODES's flag, negative on failure, and leaves the time reached in `clock`. */
int tb_segment(const Settings *settings, const double *p, const double *powers, int64_t n, const double *outputs,
               double *state, double *totals, double *clock) {
    Segment s;
    Vector x = vector_of(NX, state), q = vector_of(NQ, totals);
    void *memory = api_CVodeCreate(METHOD, METHOD);
    int flag;
    *clock = 0;
    TRY(begin(memory, &s, settings, p, powers, x));
    TRY(api_CVodeQuadInit(memory, (Callback)tallies, q));
    TRY(api_CVodeQuadSStolerances(memory, settings->relative, settings->absolute));
    TRY(api_CVodeSetQuadErrCon(memory, 1));
    FOR(k, n) {
        TRY(api_CVode(memory, outputs[k], x, clock, NORMAL));
        TRY(api_CVodeGetQuad(memory, clock, q));
        memcpy(totals + (k + 1) * NQ, DATA(q), NQ * sizeof(double));
    }
    memcpy(state, DATA(x), NX * sizeof(double));
done:
    api_CVodeFree(&memory);
    api_N_VDestroy_Serial(x);
    api_N_VDestroy_Serial(q);
    return flag;
}

/* `weights` has a row for what each interval adds to the tallies. `state_bar` comes with the weights of the
 * last state and leaves with those of the first. `bar` gets the gradient of p, then of `powers`. */
int tb_segment_backward(const Settings *settings, const double *p, const double *powers, int64_t n,
                        const double *outputs, const double *state, const double *weights, double *state_bar,
                        double *bar, double tolerance, double adjoint_floor, double gradient_floor) {
    Segment s, back;
    Vector x = vector_of(NX, state), adjoint = vector_of(NX, state_bar), sums = vector_of(NBAR, NULL);
    void *memory = api_CVodeCreate(METHOD, METHOD);
    int flag, which, checkpoints;
    double clock;
    TRY(begin(memory, &s, settings, p, powers, x));
    back = s;
    TRY(api_CVodeAdjInit(memory, CHECKPOINT, HERMITE));
    TRY(api_CVodeF(memory, 1, x, &clock, NORMAL, &checkpoints));
    TRY(api_CVodeCreateB(memory, METHOD, METHOD, &which));
    TRY(api_CVodeSetErrFile(api_CVodeGetAdjCVodeBmem(memory, which), NULL));
    TRY(api_CVodeInitB(memory, which, (Callback)adjoint_states, 1, adjoint));
    TRY(api_CVodeSetUserDataB(memory, which, &back));
    TRY(api_CVodeSStolerancesB(memory, which, tolerance, adjoint_floor));
    TRY(api_CVodeSetMaxNumStepsB(memory, which, (long)settings->max_steps));
#if STIFF
    TRY(api_CVSpgmrB(memory, which, LEFT, KRYLOV));
    TRY(api_CVSpilsSetPreconditionerB(memory, which, (Callback)set_up_adjoint, (Callback)apply_adjoint));
#endif
    TRY(api_CVodeQuadInitB(memory, which, (Callback)adjoint_integrands, sums));
    TRY(api_CVodeQuadSStolerancesB(memory, which, tolerance, gradient_floor));
    TRY(api_CVodeSetQuadErrConB(memory, which, 1));
    for (int64_t k = n - 1; k >= 0; --k) {
        /* The weights step at each output, so the adjoint restarts there. */
        memcpy(back.weights, weights + k * NQ, sizeof back.weights);
        TRY(api_CVodeReInitB(memory, which, outputs[k], adjoint));
        TRY(api_CVodeQuadReInitB(memory, which, sums));
        TRY(api_CVodeB(memory, k ? outputs[k - 1] : 0, NORMAL));
        TRY(api_CVodeGetB(memory, which, &clock, adjoint));
        TRY(api_CVodeGetQuadB(memory, which, &clock, sums));
    }
    memcpy(state_bar, DATA(adjoint), NX * sizeof(double));
    memcpy(bar, DATA(sums), NBAR * sizeof(double));
done:
    api_CVodeFree(&memory);
    api_N_VDestroy_Serial(x);
    api_N_VDestroy_Serial(adjoint);
    api_N_VDestroy_Serial(sums);
    return flag;
}
