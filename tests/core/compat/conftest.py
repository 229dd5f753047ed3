import numpy as np
import pytest

import warmqp_service


@pytest.fixture(scope="module")
def url():
    with warmqp_service.running(store="memory") as address:
        yield address


@pytest.fixture(params=[(seed, kind) for seed in range(3) for kind in ("float32", "12 decimals")], ids=str)
def rounded_covariance(request):
    """Of 30 assets over 12 days: singular, and indefinite by rounding."""
    seed, kind = request.param
    returns = 0.01 * np.random.default_rng(7 + seed).normal(size=(30, 12))
    single = np.cov(returns.astype(np.float32), dtype=np.float32).astype(float)
    covariance = single if kind == "float32" else np.cov(returns).round(12)
    return (covariance + covariance.T) / 2
