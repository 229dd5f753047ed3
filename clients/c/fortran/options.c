#include "options.h"

#include <ctype.h>
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_LINE 256
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

static const char *const SERVICE_NAMES[WQ_SENT] = {
    [WQ_CHECK_FREQUENCY] = "check_frequency",
    [WQ_CRASH_TOLERANCE] = "crash_tolerance",
    [WQ_EXPAND_FREQUENCY] = "expand_frequency",
    [WQ_FEASIBILITY_LIMIT] = "feasibility_phase_iteration_limit",
    [WQ_FEASIBILITY_TOLERANCE] = "feasibility_tolerance",
    [WQ_INFINITE_STEP] = "infinite_step_size",
    [WQ_MOST_DEGREES] = "maximum_degrees_of_freedom",
    [WQ_MIN_SUM] = "min_sum",
    [WQ_OPTIMALITY_LIMIT] = "optimality_phase_iteration_limit",
    [WQ_OPTIMALITY_TOLERANCE] = "optimality_tolerance",
    [WQ_RANK_TOLERANCE] = "rank_tolerance",
    [WQ_METHOD] = "method",
    [WQ_TIME_LIMIT] = "time_limit",
    [WQ_TOTAL_LIMIT] = "iteration_limit",
};

typedef struct {
    const char *word;
    int meaning;
} choice;

static const choice METHODS[] = {{"primal", 0}, {"dual", 1}, {"auto", 2}, {0}};
static const choice ON[] = {{"", 1}, {0}}, OFF[] = {{"", 0}, {0}};
static const choice YES_OR_NO[] = {{"", 1}, {"yes", 1}, {"true", 1}, {"no", 0}, {"false", 0}, {0}};
static const choice TYPES[] = {
    {"fp", WQ_FP}, {"lp", WQ_LP}, {"qp1", WQ_QP1}, {"qp2", WQ_QP2}, {"qp3", WQ_QP3}, {"qp4", WQ_QP4},
    {"q", WQ_QP2}, {"qp", WQ_QP2}, {"quadraticprogramming", WQ_QP2}, {"linearprogramming", WQ_LP},
    {"feasiblepoint", WQ_FP}, {0},
};

typedef struct {
    const char *phrase;
    wq_field field;
    const choice *choices; /* or else it takes a number, which selects the default if it is out of range */
    bool is_whole;
    double least, most;
} keyword;

#define WHOLE_FROM(first) .is_whole = true, .least = first, .most = 1e15
#define REAL_FROM(first) .least = first, .most = DBL_MAX

static const keyword KEYWORDS[] = {
    {"check frequency", WQ_CHECK_FREQUENCY, WHOLE_FROM(1)},
    {"cold start", WQ_WARM_START, .choices = OFF},
    {"crash tolerance", WQ_CRASH_TOLERANCE, .least = 0, .most = 1},
    {"defaults", WQ_DEFAULTS, .choices = ON},
    {"expand frequency", WQ_EXPAND_FREQUENCY, WHOLE_FROM(1)},
    {"feasibility phase iteration limit", WQ_FEASIBILITY_LIMIT, WHOLE_FROM(0)},
    {"feasibility tolerance", WQ_FEASIBILITY_TOLERANCE, REAL_FROM(WQ_UNIT_ROUNDOFF)},
    {"hessian rows", WQ_HESSIAN_ROWS, WHOLE_FROM(0)},
    {"infinite bound size", WQ_BIGBND, REAL_FROM(DBL_MIN)},
    {"infinite step size", WQ_INFINITE_STEP, REAL_FROM(DBL_MIN)},
    {"iteration limit", WQ_OPTIMALITY_LIMIT, WHOLE_FROM(0)},
    {"list", WQ_IGNORED, .choices = ON},
    {"maximum degrees of freedom", WQ_MOST_DEGREES, WHOLE_FROM(0)},
    {"method", WQ_METHOD, .choices = METHODS},
    {"minimum sum of infeasibilities", WQ_MIN_SUM, .choices = YES_OR_NO},
    {"monitoring file", WQ_IGNORED, WHOLE_FROM(0)},
    {"nolist", WQ_IGNORED, .choices = OFF},
    {"optimality phase iteration limit", WQ_OPTIMALITY_LIMIT, WHOLE_FROM(0)},
    {"optimality tolerance", WQ_OPTIMALITY_TOLERANCE, REAL_FROM(WQ_UNIT_ROUNDOFF)},
    {"print file", WQ_IGNORED, WHOLE_FROM(0)},
    {"print level", WQ_PRINT_LEVEL, WHOLE_FROM(0)},
    {"problem type", WQ_PROBLEM_TYPE, .choices = TYPES},
    {"rank tolerance", WQ_RANK_TOLERANCE, .least = DBL_MIN, .most = 1 - WQ_UNIT_ROUNDOFF},
    {"summary file", WQ_SUMMARY_FILE, .is_whole = true, .least = 0, .most = 2e9},
    {"time limit", WQ_TIME_LIMIT, REAL_FROM(0)},
    {"total iteration limit", WQ_TOTAL_LIMIT, WHOLE_FROM(0)},
    {"warm start", WQ_WARM_START, .choices = ON},
};

/* A line in lower case, without its comment. */
typedef struct {
    char letters[LONGEST_LINE + 1];
    const char *at[LONGEST_LINE / 2 + 1];
    int count;
} items;

static void split(const char *text, items *found)
{
    size_t k = 0;
    found->count = 0;
    for (; k < LONGEST_LINE && text[k] && text[k] != '*'; k++) {
        bool is_gap = text[k] == '=' || isspace((unsigned char)text[k]);
        found->letters[k] = is_gap ? '\0' : (char)tolower((unsigned char)text[k]);
        if (!is_gap && (k == 0 || !found->letters[k - 1]))
            found->at[found->count++] = found->letters + k;
    }
    found->letters[k] = '\0';
}

static bool starts(const char *item, const char *word)
{
    return !strncmp(item, word, strlen(item));
}

static bool abbreviates(const char *item, const char *word)
{
    if (!strcmp(word, "iteration"))
        return starts(item, "iterations") || starts(item, "iters") || starts(item, "itns");
    return starts(item, word) || (!strcmp(word, "infinite") && starts(item, "infinity"));
}

/* Counts the leading items that abbreviate the words. "Of" and "phase" may be left out. */
static int abbreviating(const items *line, const items *words)
{
    int count = 0;
    for (int k = 0; k < words->count && count < line->count; k++) {
        if (abbreviates(line->at[count], words->at[k]))
            count++;
        else if (strcmp(words->at[k], "of") && strcmp(words->at[k], "phase"))
            break;
    }
    return count;
}

static void join(const items *parts, int first, int end, char text[LONGEST_LINE + 1])
{
    *text = '\0';
    for (int k = first; k < end; k++)
        strcat(text, parts->at[k]);
}

/* Counts the items that spell whole words with other spacing, as in "PrintLevel" and "No list". */
static int spelling(const items *line, const items *words)
{
    char typed[LONGEST_LINE + 1], wanted[LONGEST_LINE + 1];
    for (int count = line->count; count > 0; count--) {
        join(line, 0, count, typed);
        for (int k = 1; k <= words->count; k++) {
            join(words, 0, k, wanted);
            if (!strcmp(typed, wanted) || (!strcmp(typed, "minsum") && !strcmp(wanted, "minimumsum")))
                return count;
        }
    }
    return 0;
}

/* Returns the one keyword that accounts for the most items, and their number in *most. */
static const keyword *identify(const items *line, int *most)
{
    const keyword *best = NULL;
    *most = 0;
    for (const keyword *known = KEYWORDS; known < KEYWORDS + COUNT_OF(KEYWORDS); known++) {
        items words;
        split(known->phrase, &words);
        int abbreviated = abbreviating(line, &words), spelt = spelling(line, &words);
        int count = abbreviated > spelt ? abbreviated : spelt;
        if (count >= *most) {
            best = count > *most ? known : NULL;
            *most = count;
        }
    }
    return best;
}

static bool read_choice(const choice *choices, const char *typed, double *value)
{
    int meanings = 0;
    for (; choices->word; choices++) {
        if (!strcmp(typed, choices->word)) {
            *value = choices->meaning;
            return true;
        }
        if (*typed && starts(typed, choices->word) && (!meanings || *value != choices->meaning)) {
            *value = choices->meaning;
            meanings++;
        }
    }
    return meanings == 1;
}

static bool read_number(char *typed, bool is_whole, double *value)
{
    char *exponent = strchr(typed, 'd'), *end;
    if (exponent)
        *exponent = 'e';
    *value = strtod(typed, &end);
    if (is_whole)
        *value = fmin(*value, 1e15); /* any larger count means the same */
    return !*end && !typed[strspn(typed, "0123456789+-.e")] && (!is_whole || *value == floor(*value));
}

static void refuse(wq_options *options, int inform, const char *text, const char *reason)
{
    if (options->inform != WQ_INVALID_INPUT)
        options->inform = wq_say(&options->fault, inform, "the option '%s' %s", text, reason);
}

static void apply(wq_options *options, const char *text)
{
    items line;
    int used;
    split(text, &line);
    if (!line.count)
        return;
    const keyword *known = identify(&line, &used);
    if (!known) {
        refuse(options, WQ_INVALID_INPUT, text, "fits no keyword, or more than one");
        return;
    }
    char typed[LONGEST_LINE + 1];
    double value = 0;
    join(&line, used, line.count, typed);
    bool is_type = known->field == WQ_PROBLEM_TYPE;
    if (known->choices ? !read_choice(known->choices, typed, &value)
                       : line.count != used + 1 || !read_number(typed, known->is_whole, &value)) {
        refuse(options, is_type ? WQ_UNKNOWN_TYPE : WQ_INVALID_INPUT, text, "has no valid value");
    } else if (known->field == WQ_DEFAULTS) {
        memset(options, 0, sizeof *options);
    } else {
        options->is_set[known->field] = known->choices || (known->least <= value && value <= known->most);
        options->values[known->field] = value;
        if (is_type && options->inform == WQ_UNKNOWN_TYPE)
            options->inform = 0;
    }
}

void wq_set_option(wq_options *options, const char *text, size_t length, const char *value)
{
    char line[LONGEST_LINE + 1];
    const char *comment = memchr(text, '*', length);
    if (comment)
        length = (size_t)(comment - text);
    while (length && text[length - 1] == ' ')
        length--;
    int shown = length < sizeof line ? (int)length : (int)sizeof line;
    if (snprintf(line, sizeof line, "%.*s%s%s", shown, text, *value ? " " : "", value) > LONGEST_LINE)
        refuse(options, WQ_INVALID_INPUT, line, "is too long");
    else
        apply(options, line);
}

int wq_read_options(wq_options *options, int unit)
{
    if (unit < 0 || unit > 99)
        return 1;
    wq_options read = *options;
    char text[LONGEST_LINE + 1] = "";
    for (bool has_begun = false; !warmqp_read_unit(unit, text, LONGEST_LINE);) {
        items line;
        split(text, &line);
        if (!line.count)
            continue;
        if (has_begun && !strcmp(line.at[0], "end")) {
            *options = read;
            return 0;
        }
        if (has_begun)
            wq_set_option(&read, text, LONGEST_LINE, "");
        else if (!(has_begun = !strcmp(line.at[0], "begin")))
            break;
    }
    return 2;
}

double wq_option(const wq_options *options, wq_field field, double otherwise)
{
    return options->is_set[field] ? options->values[field] : otherwise;
}

void wq_list_options(const wq_options *options, int size, warmqp_option list[WQ_SENT + 1])
{
    for (wq_field field = 0; field < WQ_SENT; field++) {
        warmqp_option option = {.name = SERVICE_NAMES[field], .number = wq_option(options, field, 0)};
        if (field == WQ_METHOD) {
            option.kind = WARMQP_TEXT;
            option.text = METHODS[(int)option.number].word;
        } else if (field == WQ_MIN_SUM) {
            option.kind = WARMQP_FLAG;
        } else if (field == WQ_FEASIBILITY_LIMIT || field == WQ_OPTIMALITY_LIMIT) {
            option.number = wq_option(options, field, fmax(50, 5.0 * size));
        } else if (field == WQ_INFINITE_STEP) {
            option.number = wq_option(options, field, fmax(wq_option(options, WQ_BIGBND, 0), WQ_INFINITE_BOUND));
        } else if (field == WQ_TOTAL_LIMIT && wq_option(options, WQ_FEASIBILITY_LIMIT, 1) == 0) {
            option.number = 0; /* in the manuals, no iteration of either phase */
        } else if (!options->is_set[field]) {
            continue;
        }
        *list++ = option;
    }
    *list = (warmqp_option){0};
}
