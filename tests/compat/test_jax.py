import numpy as np
import pytest

import gpu_pot as gp
from tests.truth import equicorrelated, one_factor_cov, one_factor_log

pytestmark = pytest.mark.extended


@pytest.fixture
def jax():
    module = pytest.importorskip("jax")
    before = module.config.jax_enable_x64
    module.config.update("jax_enable_x64", True)
    yield module
    module.config.update("jax_enable_x64", before)


@pytest.fixture
def log_cdf(jax):
    return gp.compat.jax.mvn_logcdf


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_check_grads(d, jax, log_cdf):
    from jax.test_util import check_grads

    generator = np.random.default_rng(d)
    upper = generator.normal(1, 1, (2, d))
    cov = 2 * one_factor_cov(generator.uniform(-0.8, 0.8, d))
    arguments = (upper, cov, upper - generator.uniform(1, 3, d), generator.normal(0, 0.3, d))
    check_grads(log_cdf, arguments, order=1)
    check_grads(jax.jit(log_cdf), arguments[:2], order=1)


def test_jit_vmap_and_grad_together(jax, log_cdf):
    loadings = np.array([[0.5, 0.6, -0.3], [0.9, 0.1, 0.4]])
    covs = np.array([one_factor_cov(each) for each in loadings])
    uppers = np.random.default_rng(0).normal(size=(4, 3))
    over_both = jax.vmap(jax.vmap(jax.value_and_grad(log_cdf), (0, None)), (None, 0))
    logs, slopes = jax.jit(over_both)(uppers, covs)
    right = [[one_factor_log(upper, each) for upper in uppers] for each in loadings]
    np.testing.assert_allclose(logs, right, atol=1e-8)
    np.testing.assert_allclose(slopes, gp.mvn_logcdf_grad(uppers, covs[:, None]).d_upper)
    np.testing.assert_allclose(jax.vmap(log_cdf, (None, 0))(uppers, covs), right, atol=1e-8)


def test_types_infinite_limits_and_nan(jax, log_cdf):
    cov = equicorrelated(3, 0.5).astype(np.float32)
    upper = np.array([[0, 0, np.inf], [0, np.nan, 0]], dtype=np.float32)
    logs = log_cdf(upper, cov)
    assert logs.dtype == np.float32
    np.testing.assert_allclose(logs, [np.log(1 / 3), np.nan], rtol=1e-6)
    slope = jax.grad(lambda mean: log_cdf(upper[0], cov, mean=mean))(np.zeros(3, np.float32))
    np.testing.assert_allclose(slope, [-0.5984, -0.5984, 0], atol=1e-4)


def test_refusals(jax, log_cdf):
    with pytest.raises(ValueError, match="upper has 2 coordinates"):
        jax.jit(log_cdf)(np.zeros(2), np.eye(3))
    with pytest.raises(ValueError, match="points must be"):
        log_cdf(np.zeros(3), np.eye(3), points=-1)
    with pytest.raises(ValueError, match="no gradient with neighbors"):
        jax.grad(lambda x: log_cdf(x, np.eye(3), neighbors=1))(np.zeros(3))
    with pytest.raises(Exception, match="not positive semi-definite"):
        log_cdf(np.zeros(2), np.array([[1.0, 2], [2, 1]])).block_until_ready()
