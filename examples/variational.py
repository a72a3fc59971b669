"""A variational fit to a spectrum with misidentified alleles, whose singletons are left out."""

import jax
import numpyro
import optax
from numpyro.distributions import Beta, LogNormal
from numpyro.infer import SVI, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoMultivariateNormal

from jaxsfs import History, expected_sfs
from jaxsfs.inference import SpectrumDistribution, simulate

jax.config.update("jax_enable_x64", True)

STEPS = 20_000

# With a file of your own: data = Spectrum.read("synonymous.fs").masked(1)
truth = {"nu": 3.0, "tau": 0.25, "theta": 10_000.0, "misid": 0.03}
data = simulate("two-epoch", 40, truth, seed=1).masked(1)


def model():
    nu = numpyro.sample("nu", LogNormal(0, 1))
    tau = numpyro.sample("tau", LogNormal(-1, 1))
    theta = numpyro.sample("theta", LogNormal(9, 2))
    misid = numpyro.sample("misid", Beta(1, 9))

    expected = expected_sfs(History.step(nu, tau), data.n, theta)
    spectrum = SpectrumDistribution.like(data, expected, misid)  # folded and masked as the data are
    numpyro.sample("counts", spectrum, obs=data.counts)


# The guide is the simple distribution that is fitted to the posterior. Sizes, times and theta trade off,
# so a guide without correlations would be far too sure of itself.
guide = AutoMultivariateNormal(model, init_loc_fn=init_to_median, init_scale=0.03)
learning_rate = optax.cosine_decay_schedule(0.01, STEPS)
optimizer = optax.adam(learning_rate, b2=0.99)

svi = SVI(model, guide, optimizer, Trace_ELBO())
fitted = svi.run(jax.random.key(0), STEPS, progress_bar=False)
draws = guide.sample_posterior(jax.random.key(1), fitted.params, sample_shape=(2000,))

for name, true_value in truth.items():
    mean = draws[name].mean()
    sd = draws[name].std()
    print(f"{name:6} truth {true_value:<7g} posterior {mean:.5g} ± {sd:.2g}")
