#include "keeper.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define MOST_IDLE 8
#define DELETE_TIMEOUT 2.0
#define MOST_ENTRIES 5e8 /* a request cannot carry more */

static pthread_once_t hooks_once = PTHREAD_ONCE_INIT;
static pthread_mutex_t idle_lock = PTHREAD_MUTEX_INITIALIZER;
static wq_keeper *idle; /* the latest first */

static void lock(void)
{
    pthread_mutex_lock(&idle_lock);
}

static void unlock(void)
{
    pthread_mutex_unlock(&idle_lock);
}

/* Deleting is a courtesy, since sessions expire, so it does not wait for a service that is down. */
static void discard(wq_keeper *keeper)
{
    while (keeper) {
        wq_keeper *older = keeper->older;
        warmqp_set_waits(keeper->client, DELETE_TIMEOUT, 0);
        warmqp_delete(keeper->session);
        warmqp_close(keeper->client);
        free(keeper->posed.H);
        free(keeper->held.H);
        free(keeper);
        keeper = older;
    }
}

static void discard_idle(void)
{
    lock();
    wq_keeper *all = idle;
    idle = NULL;
    unlock();
    discard(all);
}

/* The sessions and the connections stay the parent's. */
static void forget_in_child(void)
{
    idle = NULL;
    unlock();
}

static void add_hooks(void)
{
    atexit(discard_idle);
    pthread_atfork(lock, unlock, forget_in_child);
}

static size_t bytes_of_data(const wq_keeper *keeper)
{
    size_t n = (size_t)keeper->n, m = (size_t)keeper->m;
    return (n * (n + m) + n + 2 * (n + m)) * sizeof(double);
}

static bool allocate(const wq_keeper *keeper, wq_data *data)
{
    size_t n = (size_t)keeper->n, m = (size_t)keeper->m;
    if (!(data->H = malloc(bytes_of_data(keeper))))
        return false;
    data->A = data->H + n * n;
    data->c = data->A + m * n;
    data->lower = data->c + n;
    data->upper = data->lower + n + m;
    return true;
}

static bool open_client(wq_keeper *keeper, wq_message *message)
{
    if (warmqp_open(NULL, &keeper->client))
        return wq_say(message, false, "%s", warmqp_message(keeper->client));
    const char *given = getenv("WARMQP_RETRY_FOR");
    if (!given || !*given)
        return true;
    char *end;
    double seconds = strtod(given, &end);
    if (*end || warmqp_set_waits(keeper->client, 300, seconds))
        return wq_say(message, false, "WARMQP_RETRY_FOR must be a number of seconds, at least 0");
    return true;
}

static wq_keeper *new_keeper(wq_family family, int n, int m, wq_message *message)
{
    wq_keeper *keeper = (n + 3.0) * ((double)n + m) <= MOST_ENTRIES ? malloc(sizeof *keeper) : NULL;
    if (keeper)
        *keeper = (wq_keeper){.family = family, .n = n, .m = m};
    if (!keeper || !allocate(keeper, &keeper->posed) || !allocate(keeper, &keeper->held)) {
        wq_say(message, 0, "no room for a problem of %d variables and %d rows", n, m);
    } else if (open_client(keeper, message)) {
        pthread_once(&hooks_once, add_hooks); /* after the TLS library's own, so that ours runs first */
        return keeper;
    }
    message->is_about_service = true;
    discard(keeper);
    return NULL;
}

wq_keeper *wq_take(wq_family family, int n, int m, wq_message *message)
{
    lock();
    wq_keeper **link = &idle;
    while (*link && !((*link)->family == family && (*link)->n == n && (*link)->m == m))
        link = &(*link)->older;
    wq_keeper *keeper = *link;
    if (keeper)
        *link = keeper->older;
    unlock();
    if (!keeper && !(keeper = new_keeper(family, n, m, message)))
        return NULL;
    keeper->posed.form = WQ_LINEAR;
    memset(keeper->posed.H, 0, bytes_of_data(keeper));
    return keeper;
}

void wq_give_back(wq_keeper *keeper)
{
    lock();
    keeper->older = idle;
    idle = keeper;
    for (int count = 1; count < MOST_IDLE && keeper->older; count++)
        keeper = keeper->older;
    wq_keeper *surplus = keeper->older;
    keeper->older = NULL;
    unlock();
    discard(surplus);
}

/* Returns `posed`, or NULL if the session has it already. */
static const double *if_new(const wq_keeper *keeper, const double *posed, const double *held, int rows, int cols)
{
    size_t bytes = (size_t)rows * (size_t)cols * sizeof *posed;
    return bytes && (!keeper->session || memcmp(posed, held, bytes)) ? posed : NULL;
}

bool wq_holds_same_hessian(const wq_keeper *keeper)
{
    return !if_new(keeper, keeper->posed.H, keeper->held.H, keeper->n, keeper->n) &&
           keeper->posed.form == keeper->held.form;
}

static warmqp_matrix by_columns(const double *values, int rows, int cols)
{
    warmqp_matrix matrix = {.layout = WARMQP_COLUMN_MAJOR, .rows = rows, .cols = cols, .values = values};
    return values ? matrix : (warmqp_matrix){0};
}

static warmqp_changes differences(const wq_keeper *keeper)
{
    const wq_data *posed = &keeper->posed, *held = &keeper->held;
    int n = keeper->n, m = keeper->m;
    warmqp_changes changes = {
        .A = by_columns(if_new(keeper, posed->A, held->A, m, n), m, n),
        .c = if_new(keeper, posed->c, held->c, n, 1),
        .lb = if_new(keeper, posed->lower, held->lower, n, 1),
        .ub = if_new(keeper, posed->upper, held->upper, n, 1),
        .lbA = if_new(keeper, posed->lower + n, held->lower + n, m, 1),
        .ubA = if_new(keeper, posed->upper + n, held->upper + n, m, 1),
    };
    if (wq_holds_same_hessian(keeper))
        return changes;
    if (posed->form == WQ_LINEAR)
        changes.clear = WARMQP_CLEAR_H;
    else
        *(posed->form == WQ_FACTOR ? &changes.G : &changes.H) = by_columns(posed->H, n, n);
    return changes;
}

static void hold(wq_keeper *keeper)
{
    keeper->held.form = keeper->posed.form;
    memcpy(keeper->held.H, keeper->posed.H, bytes_of_data(keeper));
}

static warmqp_code send_and_solve(wq_keeper *keeper, const warmqp_arguments *arguments, warmqp_result **result)
{
    warmqp_changes changes = differences(keeper);
    if (keeper->session) {
        warmqp_code code = warmqp_solve(keeper->session, &changes, arguments, result);
        if (!code)
            hold(keeper);
        return code;
    }
    warmqp_problem problem = {
        .n = keeper->n, .H = changes.H, .G = changes.G, .A = changes.A, .c = changes.c,
        .lb = changes.lb, .ub = changes.ub, .lbA = changes.lbA, .ubA = changes.ubA,
    };
    warmqp_code code = warmqp_create(keeper->client, &problem, NULL, &keeper->session);
    if (code)
        return code;
    hold(keeper);
    return warmqp_solve(keeper->session, NULL, arguments, result);
}

warmqp_result *wq_solve(wq_keeper *keeper, const warmqp_arguments *arguments, wq_message *message)
{
    warmqp_result *result = NULL;
    warmqp_code code = send_and_solve(keeper, arguments, &result);
    /* The session expired, or a call that failed was applied after all, so that `held` is out of date. */
    if (code == WARMQP_NOT_FOUND || code == WARMQP_OUT_OF_STEP) {
        warmqp_delete(keeper->session);
        keeper->session = NULL;
        code = send_and_solve(keeper, arguments, &result);
    }
    if (code) {
        wq_say(message, 0, "%s", warmqp_message(keeper->client));
        message->is_about_service = code != WARMQP_INVALID;
    }
    return result;
}
