"""Time and memory of a whole linear fit against n. plot_scaling.py draws them."""

import pytest

from harness import alone

SIZES = [100, 1_000, 10_000, 100_000, 1_000_000, 10_000_000]
FIT = "mf.LinearModel(y, x).fit({})"
PEER = "peers.linear_fit(y, x, lambda v: {})"
PEERS = "import peers; imports = peak_megabytes()\n"
NUMBA = "import peers; peers.numba_product(*[normal(9, 3)] * 2); imports = peak_megabytes()\n"
OLS = "import statsmodels.api as sm; imports = peak_megabytes()\n"
DASK = """from distributed import Client
client = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
import atexit; atexit.register(client.close); imports = peak_megabytes()
"""
# The set-up, the data, the work, and the most rows that are measured.
CURVES = {
    "exact, q = 3": ("", "3", FIT.format(""), 100_000),
    "exact on Dask, q = 3": (DASK, "3", FIT.format("engine=mf.Dask(client)"), 100_000),
    "landmarks, q = 3": ("", "3", FIT.format("engine='landmarks'"), SIZES[-1]),
    "sliced, q = 3": ("", "3", FIT.format("engine='sliced'"), SIZES[-1]),
    "exact, q = 1": ("", "1", FIT.format(""), SIZES[-1]),
    "exact, q = 3, 343 distinct rows": ("", "3, 7", FIT.format(""), SIZES[-1]),
    "peer: Numba, q = 3": (NUMBA, "3", PEER.format("peers.numba_product(x, v)"), 100_000),
    "peer: chunked cdist, q = 3": (
        PEERS,
        "3",
        PEER.format("peers.cdist_product(x, x, v, 16)"),
        10_000,
    ),
    "peer: n×n matrix, q = 3": (PEERS, "3", PEER.format("peers.cdist(x, x) @ v"), 10_000),
    "peer: statsmodels OLS, q = 3": (OLS, "3", "sm.OLS(y, z).fit(cov_type='HC0').bse", SIZES[-1]),
}


@pytest.mark.parametrize("name", CURVES)
def test_scaling(benchmark, record, name):
    setup, shape, work, most = CURVES[name]

    def measure():
        for n in (n for n in SIZES if n <= most):
            data = f"y, x = regression({n}, {shape})" + "; z = sm.add_constant(x)" * (setup == OLS)
            figures = alone(setup + data, work)
            record(f"Scaling, {name}, n = {n:,}", rows=n, **figures)

    benchmark.pedantic(measure)
