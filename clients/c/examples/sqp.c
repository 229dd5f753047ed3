/* Sequential quadratic programming on problem 71 of Hock and Schittkowski:
 *
 *     minimize  x0 x3 (x0 + x1 + x2) + x2    subject to  x0 x1 x2 x3 >= 25,  |x|^2 = 40,  1 <= x <= 5.
 *
 * The session keeps the Hessian approximation, so each step sends a BFGS pair in place of a matrix. The
 * service may be killed and started again at any moment: the library retries, and each pair applies once.
 *
 *     cc sqp.c $(pkg-config --cflags --libs warmqp) -lm && ./a.out
 */
#include <math.h>
#include <stdio.h>
#include <warmqp.h>

enum { N = 4, M = 2, MOST_STEPS = 50 };

static const double LOWER[M] = {25, 40}, UPPER[M] = {INFINITY, 40};
static const double PENALTY = 10; /* of the merit function and of the elastic subproblem */

typedef struct {
    double x[N], f, gradient[N], rows[M], jacobian[M * N];
} point;

static point evaluate(const double x[N])
{
    double sum = x[0] + x[1] + x[2];
    point at = {
        .f = x[0] * x[3] * sum + x[2],
        .gradient = {x[3] * (x[0] + sum), x[0] * x[3], x[0] * x[3] + 1, x[0] * sum},
        .rows = {x[0] * x[1] * x[2] * x[3], 0},
    };
    for (int j = 0; j < N; j++) {
        at.x[j] = x[j];
        at.rows[1] += x[j] * x[j];
        at.jacobian[j] = at.rows[0] / x[j];
        at.jacobian[N + j] = 2 * x[j];
    }
    return at;
}

static double merit(const point *at)
{
    double value = at->f;
    for (int i = 0; i < M; i++)
        value += PENALTY * fmax(0, fmax(LOWER[i] - at->rows[i], at->rows[i] - UPPER[i]));
    return value;
}

static point line_search(const point *from, const double step[N])
{
    for (double length = 1;; length /= 2) {
        double x[N];
        for (int j = 0; j < N; j++)
            x[j] = from->x[j] + length * step[j];
        point to = evaluate(x);
        if (merit(&to) < merit(from) || length < 1e-3)
            return to;
    }
}

static double lagrangian_gradient(const point *at, const double row_multipliers[M], int j)
{
    return at->gradient[j] - row_multipliers[0] * at->jacobian[j] - row_multipliers[1] * at->jacobian[N + j];
}

static warmqp_code solve_subproblem(warmqp_session *session, const point *at, const double s[N],
                                    const double y[N], warmqp_result **result)
{
    double lb[N], ub[N], lbA[M], ubA[M];
    for (int j = 0; j < N; j++) {
        lb[j] = 1 - at->x[j];
        ub[j] = 5 - at->x[j];
    }
    for (int i = 0; i < M; i++) {
        lbA[i] = LOWER[i] - at->rows[i];
        ubA[i] = UPPER[i] - at->rows[i];
    }
    warmqp_changes changes = {
        .A = {.layout = WARMQP_ROW_MAJOR, .rows = M, .cols = N, .values = at->jacobian},
        .c = at->gradient, .lb = lb, .ub = ub, .lbA = lbA, .ubA = ubA, .bfgs = {s, y},
    };
    return warmqp_solve(session, &changes, &(warmqp_arguments){.elastic = PENALTY}, result);
}

/* Returns NULL, or why it failed. */
static const char *minimize(warmqp_client *client, warmqp_session *session, point *at)
{
    double s[N] = {0}, y[N] = {0}; /* a zero step leaves the Hessian as it is */
    for (int k = 1; k <= MOST_STEPS; k++) {
        warmqp_result *result;
        if (solve_subproblem(session, at, s, y, &result))
            return warmqp_message(client);
        if (!result->success && result->status != WARMQP_RELAXED) {
            warmqp_free_result(result);
            return "a subproblem has no solution";
        }
        const double *multipliers = result->multipliers + N;
        point next = line_search(at, result->x);
        double size = result->success ? 0 : INFINITY;
        for (int j = 0; j < N; j++) {
            s[j] = next.x[j] - at->x[j];
            y[j] = lagrangian_gradient(&next, multipliers, j) - lagrangian_gradient(at, multipliers, j);
            size = fmax(size, fabs(result->x[j]));
        }
        *at = next;
        printf("step %2d  f = %.10f  size = %.3e  %s start\n", k, at->f, size, result->start);
        warmqp_free_result(result);
        if (size < 1e-7)
            return NULL;
    }
    return "too many steps";
}

int main(void)
{
    const double identity[N * N] = {[0] = 1, [5] = 1, [10] = 1, [15] = 1};
    warmqp_problem problem = {.n = N, .H = {.layout = WARMQP_ROW_MAJOR, .rows = N, .cols = N, .values = identity}};
    point at = evaluate((double[]){1, 5, 5, 1});
    warmqp_client *client;
    warmqp_session *session = NULL;

    const char *failure = warmqp_open(NULL, &client) || warmqp_create(client, &problem, NULL, &session)
                              ? warmqp_message(client)
                              : minimize(client, session, &at);
    if (failure)
        fprintf(stderr, "%s\n", failure);
    else
        printf("x = %.10f %.10f %.10f %.10f\n", at.x[0], at.x[1], at.x[2], at.x[3]);
    warmqp_delete(session);
    warmqp_close(client);
    return failure != NULL;
}
