"""Our threads beside those of BLAS."""

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (loads a second BLAS)
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from pysindy_csmio import CSMIOOptimizer
from pysindy_csmio._common import one_blas_thread

from ..helpers import planted


def test_the_result_does_not_depend_on_blas_threads():
    x, y, _ = planted(0, n_rows=40_000)
    fits = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads, "blas"):
            fits.append(CSMIOOptimizer().fit(x, y).coef_)
    np.testing.assert_array_equal(*fits)
    used = fits[0][0] != 0
    np.testing.assert_allclose(fits[0][0, used], np.linalg.lstsq(x[:, used], y[:, 0])[0], rtol=1e-9)


def test_overlapping_fits_give_blas_its_threads_back():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        first.__enter__(), second.__enter__()
        assert threadpool_info() != before
        first.__exit__(None, None, None), second.__exit__(None, None, None)
        assert threadpool_info() == before


@pytest.mark.filterwarnings("error")
def test_another_blas_with_one_thread_costs_no_threads():
    paths = [info["filepath"] for info in threadpool_info() if info["user_api"] == "blas"]
    if not (others := [path for path in paths if "numpy" not in path]) or others == paths:
        pytest.skip("NumPy and SciPy share one BLAS here")
    second = ThreadpoolController().select(filepath=others)
    with threadpool_limits(2, "blas"), second.limit(limits=1), one_blas_thread() as n_threads:
        assert n_threads == 2
