/* probe CALL TIMES TIMEOUT RETRY_FOR: makes one call again and again, and prints each code and message. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <warmqp.h>

static warmqp_code call(warmqp_client *client, const char *name)
{
    const double c[] = {1, 1}, lb[] = {0, 0};
    warmqp_problem problem = {.n = 2, .c = c, .lb = lb};
    warmqp_result *result = NULL;
    warmqp_session *session = NULL;
    warmqp_code code = strcmp(name, "solve") ? warmqp_create(client, &problem, NULL, &session)
                                             : warmqp_solve_once(client, &problem, NULL, &result);
    warmqp_free_result(result);
    warmqp_detach(session);
    return code;
}

int main(int count, char **words)
{
    warmqp_client *client;
    if (count != 5)
        return 2;
    if (!warmqp_open(NULL, &client))
        warmqp_set_waits(client, atof(words[3]), atof(words[4]));
    for (int k = atoi(words[2]); k > 0; k--) {
        warmqp_code code = call(client, words[1]);
        printf("%d %s\n", code, code ? warmqp_message(client) : "");
    }
    warmqp_close(client);
    return 0;
}
