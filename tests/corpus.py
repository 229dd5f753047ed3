"""Read the sequences in ../shared/corpus."""

import numpy as np

FIELDS = ("H", "c", "A", "lb", "ub", "lbA", "ubA")


def load(path):
    """Return each step's whole data, and what differs from the step before.

    A step that updates H by BFGS has both `H` and `bfgs` among its changes.
    """
    with np.load(path) as file:
        arrays = {key: np.ascontiguousarray(file[key], dtype=float) for key in file.files}
    problems, changes = [{key: arrays[key] for key in FIELDS}], [{}]
    moving = {key.removeprefix("step_"): value for key, value in arrays.items() if key.startswith("step_")}
    for k in range(max(map(len, moving.values()), default=0)):
        last, pair = problems[-1], {}
        change = {key: moving[key][k] for key in FIELDS if key in moving}
        change = {key: value for key, value in change.items() if not np.array_equal(value, last[key])}
        if "s" in moving:
            s, y = moving["s"][k], moving["y"][k]
            Hs, pair = last["H"] @ s, {"bfgs": (s, y)}
            change["H"] = last["H"] - np.outer(Hs, Hs) / (s @ Hs) + np.outer(y, y) / (s @ y)
        problems.append(last | change)
        changes.append(change | pair)
    return problems, changes
