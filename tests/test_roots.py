import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sampler_cli.targets.mixture import NormalMixture

COMPONENT = st.tuples(st.floats(0.01, 1), st.floats(-100, 100), st.floats(0.001, 10))


@given(st.lists(COMPONENT, min_size=1, max_size=5))
def test_the_quantiles_of_a_mixture_invert_its_cdf(components):
    weights, means, sds = np.transpose(components)
    weights = weights / weights.sum()
    p = np.array([1e-9, 0.001, 0.2, 0.5, 0.9, 0.9999])
    x = NormalMixture(weights, means, sds).quantile(p)
    np.testing.assert_allclose(stats.norm.cdf(x[:, None], means, sds) @ weights, p, rtol=1e-8)
