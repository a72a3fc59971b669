"""A spectrum under growth and selection, and its exact derivatives."""

import jax

from jaxsfs import History, expected_sfs

jax.config.update("jax_enable_x64", True)


def singletons(R, tau, S):
    """The expected number of singletons among 20 chromosomes, after growth at the rate R for the last tau."""
    spectrum = expected_sfs(History.growth(R, tau), 20, theta=1000.0, S=S)
    return spectrum[1]


value_and_slopes = jax.value_and_grad(singletons, argnums=(0, 1, 2))
value, slopes = value_and_slopes(10.0, 0.3, -2.0)

print(f"{value:.1f} singletons")
for name, slope in zip(("R", "tau", "S"), slopes, strict=True):
    print(f"  per unit of {name}: {slope:.1f}")
