"""Judge a result from the problem's data alone."""

import numpy as np
import scipy.linalg


def hessian(problem):
    return np.zeros((problem.n, problem.n)) if problem.H is None else problem.H


def stacked(problem):
    normals = np.vstack([np.eye(problem.n), problem.A])
    return normals, np.r_[problem.lb, problem.lbA], np.r_[problem.ub, problem.ubA]


def kkt_error(problem, result):
    """The worst of primal residual, dual residual and complementarity, each relative to its terms."""
    (normals, lower, upper), H, c = stacked(problem), hessian(problem), problem.c
    x, multipliers = result.x, result.multipliers
    values, size = normals @ x, np.abs(x)
    primal = np.maximum(lower - values, values - upper) / (1 + np.abs(normals) @ size)
    terms = 1 + np.abs(H) @ size + np.abs(c) + np.abs(normals.T) @ np.abs(multipliers)
    dual = np.abs(H @ x + c - normals.T @ multipliers) / terms
    bound = np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, values))
    gap = np.abs(multipliers) @ np.abs(values - bound) / (1 + terms @ size)
    return max(primal.max(), dual.max(), gap)


def least_curvature(problem, x, near=0.0):
    """The least eigenvalue of H, over its size, on the null space of the constraints active at x."""
    (normals, lower, upper), H = stacked(problem), hessian(problem)
    values = normals @ x
    active = normals[
        np.minimum(values - lower, upper - values) <= near + 1e-7 * (1 + np.abs(normals) @ np.abs(x))
    ]
    active = active / np.maximum(np.abs(active).max(axis=1, keepdims=True), 1e-300)
    Z = scipy.linalg.null_space(active) if len(active) else np.eye(problem.n)
    return np.linalg.eigvalsh(Z.T @ H @ Z)[0] / max(np.abs(H).max(), 1e-300) if Z.size else 0.0


def assert_infeasible(problem, y):
    normals, lower, upper = stacked(problem)
    assert np.abs(normals.T @ y).max() <= 1e-9 * (np.abs(normals.T) @ np.abs(y)).max()
    assert y[y > 0] @ lower[y > 0] + y[y < 0] @ upper[y < 0] > 0


def assert_unbounded(problem, x, ray):
    normals, lower, upper = stacked(problem)
    values, slack = normals @ x, 1e-7 * (1 + np.abs(normals) @ np.abs(x))
    assert (values >= lower - slack).all() and (values <= upper + slack).all()
    assert_ray(problem, x, ray)


def assert_ray(problem, x, ray):
    (normals, lower, upper), H = stacked(problem), hessian(problem)
    rates, noise = normals @ ray, 1e-9 * np.abs(normals).sum(axis=1) * np.abs(ray).max()
    assert (rates >= -noise)[np.isfinite(lower)].all() and (rates <= noise)[np.isfinite(upper)].all()
    curvature, noise = ray @ H @ ray, 1e-12 * np.abs(H).max() * (ray @ ray)
    assert curvature < 0 or (curvature <= noise and (H @ x + problem.c) @ ray < 0)


def assert_trustworthy(problem, result, tolerance=1e-7):
    """Whatever the status claims is true."""
    assert np.isfinite(result.x).all()
    if result.status == "infeasible":
        assert_infeasible(problem, result.certificate)
    elif result.status == "unbounded":
        assert_unbounded(problem, result.x, result.certificate)
    else:
        assert result.status in ("optimal", "local_minimum", "dead_point"), result
        assert kkt_error(problem, result) <= tolerance
        assert least_curvature(problem, result.x) >= -tolerance


def assert_elastic(problem, result, price, tolerance=1e-7):
    """The result meets the first-order conditions with each row's violation priced."""
    (normals, lower, upper), H, n = stacked(problem), hessian(problem), problem.n
    x, y, values = result.x, result.multipliers, normals @ result.x
    slack = tolerance * (1 + np.abs(normals) @ np.abs(x))
    below, above = values < lower - slack, values > upper + slack
    assert result.status == "relaxed" or not (below | above).any(), result
    assert not (below | above)[:n].any() and (np.abs(y[n:]) <= price).all()
    assert (y[below] == price).all() and (y[above] == -price).all()
    assert (values <= lower + slack)[y > 0].all() and (values >= upper - slack)[y < 0].all()
    terms = 1 + np.abs(H) @ np.abs(x) + np.abs(problem.c) + np.abs(normals.T) @ np.abs(y)
    assert (np.abs(H @ x + problem.c - normals.T @ y) <= tolerance * terms).all()


def assert_same_objective(problem, first, second, tolerance=1e-6):
    """Two solutions agree, to within what a violation at the tolerance is worth."""
    size = np.maximum(np.abs(first.x), np.abs(second.x))
    prices = np.abs(first.multipliers).sum() + np.abs(second.multipliers).sum()
    allowed = tolerance * (
        1 + abs(first.objective) + 0.02 * prices + 1e-6 * size @ np.abs(hessian(problem)) @ size
    )
    assert abs(first.objective - second.objective) <= allowed, (first, second)


def assert_true_under(problem, result, options):
    """Whatever the status claims is true, to the tolerances that the options name."""
    (normals, lower, upper), H, x = stacked(problem), hessian(problem), result.x
    assert np.isfinite(x).all()
    if result.status == "infeasible":
        return assert_infeasible(problem, result.certificate)
    values, delta = normals @ x, max(options.feasibility_tolerance, 1e-9)
    slack = 1.001 * delta + 1e-10 * np.abs(normals) @ np.abs(x)
    assert (np.maximum(lower - values, values - upper) <= slack).all()
    if result.status == "unbounded":
        return assert_ray(problem, x, result.certificate)
    assert result.status in ("optimal", "local_minimum", "dead_point"), result
    y, bent = result.multipliers, options.curvature_tolerance
    terms = (
        np.abs(H) @ np.abs(x) + np.abs(problem.c) + np.abs(normals[problem.n :].T) @ np.abs(y[problem.n :])
    )
    allowed = 1.01 * options.optimality_tolerance * (1 + terms) + 4 * bent * terms.max()
    assert (np.abs(H @ x + problem.c - normals.T @ y) <= allowed).all()
    assert (np.abs(values - lower) <= slack)[y > 0].all() and (np.abs(values - upper) <= slack)[y < 0].all()
    if result.status == "optimal":
        assert np.linalg.eigvalsh(H)[0] >= -(bent + 1e-12) * np.linalg.norm(H, axis=1).max()
    assert least_curvature(problem, x, delta) >= -1e-7 - bent * np.sqrt(problem.n)
