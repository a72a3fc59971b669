"""Gene sets that share a history, each with its own strength of selection, drawn from a common distribution."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
from numpyro import handlers
from numpyro.distributions import HalfNormal, LogNormal, Normal
from numpyro.infer import SVI, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoMultivariateNormal

from jaxsfs import History, dfe, expected_sfs
from jaxsfs.inference import SpectrumDistribution

jax.config.update("jax_enable_x64", True)

N = 20  # sampled chromosomes
GENE_SETS = 20
THETA_RATIOS = np.linspace(0.1, 0.5, GENE_SETS)  # each gene set's mutation rate over that of the neutral sites
SHAPE = 0.3  # of every gene set's gamma distribution. Only the scales differ
STEPS = 1200


def priors():
    """Draw the history, θ, and the logarithm of each gene set's scale of selection."""
    nu = numpyro.sample("nu", LogNormal(0, 1))
    tau = numpyro.sample("tau", LogNormal(-1, 1))
    theta = numpyro.sample("theta", LogNormal(8, 1))

    centre = numpyro.sample("centre", Normal(5, 2))
    spread = numpyro.sample("spread", HalfNormal(2))
    with numpyro.plate("gene sets", GENE_SETS):
        log_scales = numpyro.sample("log_scale", Normal(centre, spread))
    return History.step(nu, tau), theta, log_scales


def model():
    """Draw the neutral spectrum, and a selected spectrum for each gene set."""
    history, theta, log_scales = priors()
    neutral_means = expected_sfs(history, N, theta)
    neutral = numpyro.sample("neutral", SpectrumDistribution(neutral_means))

    def spectrum_under_selection(scale):
        return expected_sfs(history, N, theta, S=dfe.Gamma(SHAPE, scale))

    # Only the distribution is mapped over, so the diffusion is solved once for all the gene sets.
    spectra = jax.vmap(spectrum_under_selection)(jnp.exp(log_scales))
    selected_means = THETA_RATIOS[:, None] * spectra
    with numpyro.plate("gene sets", GENE_SETS):
        selected = numpyro.sample("selected", SpectrumDistribution(selected_means))
    return {"neutral": neutral, "selected": selected}


# With files of your own: data = {"neutral": neutral.counts, "selected": np.stack([s.counts for s in gene_sets])}
truth = {"nu": 2.5, "tau": 0.3, "theta": 4000.0, "centre": 4.0, "spread": 1.0}
truth["log_scale"] = np.random.default_rng(0).normal(truth["centre"], truth["spread"], GENE_SETS)
simulate_data = handlers.seed(handlers.condition(model, truth), rng_seed=0)
data = simulate_data()

# The guide is built from the priors alone, or numpyro would compile the spectra's gradient twice.
guide = AutoMultivariateNormal(priors, init_loc_fn=init_to_median, init_scale=0.03)
learning_rate = optax.cosine_decay_schedule(0.05, STEPS)
optimizer = optax.adam(learning_rate, b2=0.95)

svi = SVI(handlers.condition(model, data), guide, optimizer, Trace_ELBO())
fitted = svi.run(jax.random.key(0), STEPS, progress_bar=False)
draws = guide.sample_posterior(jax.random.key(1), fitted.params, sample_shape=(2000,))


def report(name, true_value, values):
    print(f"{name:12} truth {true_value:7.2f}   posterior {values.mean():7.2f} ± {values.std():.2f}")


for name in ("nu", "tau", "theta", "centre", "spread"):
    report(name, truth[name], draws[name])
for gene_set in range(GENE_SETS):
    report(f"log_scale {gene_set}", truth["log_scale"][gene_set], draws["log_scale"][:, gene_set])
