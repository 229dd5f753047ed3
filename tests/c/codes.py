"""The values of `warmqp_code`, and the program that prints them."""

OK, INVALID, NOT_FOUND, OUT_OF_STEP, REFUSED, UNAVAILABLE, BAD_REPLY = range(7)


def probe(installed, url, call="solve", times=1, timeout=120, retry_for=0, **variables):
    """The code and the message of each call, on a problem with two variables and no rows."""
    printed = installed.run("probe.c", call, times, timeout, retry_for, url=url, **variables).stdout
    return [(int(line[0]), line[2:]) for line in printed.removesuffix("\n").split("\n")]
