"""Maximum likelihood with nothing but `jax.grad` and optax."""

import jax
import jax.numpy as jnp
import optax

from jaxsfs import History, expected_sfs
from jaxsfs.inference import log_likelihood, simulate

jax.config.update("jax_enable_x64", True)

STEPS = 2000

# With a file of your own: data = Spectrum.read("synonymous.fs")
truth = {"nu": 3.0, "tau": 0.25, "theta": 10_000.0}
data = simulate("two-epoch", 40, truth)


def loss(log_parameters):
    """Minus the log-likelihood. Logarithms keep the three parameters positive, and on one scale."""
    nu, tau, theta = jnp.exp(log_parameters)
    expected = expected_sfs(History.step(nu, tau), data.n, theta)
    return -log_likelihood(expected, data)


# The learning rate falls to 0, so that the last steps settle on the peak.
learning_rate = optax.cosine_decay_schedule(0.05, STEPS)
optimizer = optax.adam(learning_rate, b2=0.99)


@jax.jit
def step(log_parameters, state):
    gradient = jax.grad(loss)(log_parameters)
    updates, state = optimizer.update(gradient, state)
    return optax.apply_updates(log_parameters, updates), state


# Start from a constant size.
start = jnp.array([1.0, 0.1, data.watterson_theta()])
log_parameters = jnp.log(start)
state = optimizer.init(log_parameters)
for _ in range(STEPS):
    log_parameters, state = step(log_parameters, state)

nu, tau, theta = jnp.exp(log_parameters).tolist()
estimates = {"nu": nu, "tau": tau, "theta": theta}
for name, true_value in truth.items():
    print(f"{name:6} truth {true_value:<7g} estimate {estimates[name]:.5g}")
