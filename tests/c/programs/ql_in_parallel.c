/* Calls QL on problems of one shape from several threads, and then from a child process and its parent. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

void ql_(int *, int *, int *, int *, int *, int *, double *, double *, double *, double *, double *, double *,
         double *, double *, double *, int *, int *, int *, int *, double *, int *, int *, int *);

static void *solve_some(void *curvature)
{
    int zero = 0, one = 1, two = 2, iout = 6, ifail, iwar;
    double *c = curvature, xl = -100, xu = 100, eps = 1e-12, unused, x, u[2];
    for (double d = 1; d <= 10; d++) {
        ql_(&zero, &zero, &one, &one, &one, &two, c, &d, &unused, &unused, &xl, &xu, &x, u, &eps, &one, &iout,
            &ifail, &one, &unused, &one, &iwar, &one);
        if (ifail || fabs(x + d / *c) > 1e-12)
            _exit(1);
    }
    return NULL;
}

int main(void)
{
    double curvatures[] = {1, 2, 3, 4};
    pthread_t threads[4];
    int status;
    for (int k = 0; k < 4; k++)
        if (pthread_create(threads + k, NULL, solve_some, curvatures + k))
            return 2;
    for (int k = 0; k < 4; k++)
        pthread_join(threads[k], NULL);

    pid_t child = fork();
    solve_some(curvatures + (child == 0));
    if (child == 0)
        _exit(0);
    return waitpid(child, &status, 0) != child || status;
}
