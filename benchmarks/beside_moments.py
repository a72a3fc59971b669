"""One spectrum of 170 chromosomes, for the history fitted to the Mende, by jaxsfs and by moments."""

import jax
import jax.numpy as jnp
import moments
import numpy as np
from timing import seconds, typical_seconds

from jaxsfs import Epoch, History, expected_sfs

jax.config.update("jax_enable_x64", True)

N = 170
PARAMETERS = (2.21542, 0.55448, 5.2981, 0.040867)


def ours(parameters, S, **options):
    nu, tau, nu_final, tau_growth = parameters
    return expected_sfs(History([Epoch(tau, nu), Epoch(tau_growth, end_size=nu_final)]), N, S=S, **options)


def theirs(S):
    nu, tau, nu_final, tau_growth = PARAMETERS
    spectrum = moments.Spectrum(moments.LinearSystem_1D.steady_state_1D(N, gamma=S or 0))
    spectrum.integrate([nu], tau, gamma=S)
    spectrum.integrate(lambda t: [nu * (nu_final / nu) ** (t / tau_growth)], tau_growth, gamma=S)
    return spectrum.data


def compare(S):
    compiled, parameters = jax.jit(ours), jnp.array(PARAMETERS)
    first_call = seconds(lambda: compiled(parameters, S))
    theirs(S)
    our_time, their_time = typical_seconds(lambda: compiled(parameters, S)), typical_seconds(lambda: theirs(S))
    truth = np.asarray(ours(PARAMETERS, S, method="pde", accuracy="high"))[1:-1]
    floored = truth + 1e-3 / np.arange(1, N)
    our_error, their_error = (np.max(abs(f[1:-1] - truth) / floored) for f in (compiled(parameters, S), theirs(S)))
    return (
        f"| {S or 'none'} | {our_time * 1e3:.2f} ms | {their_time * 1e3:.1f} ms | {their_time / our_time:.0f} "
        f"| {first_call:.1f} s | {our_error:.0e} | {their_error:.0e} |"
    )


def gradient_cost(S):
    gradient, parameters = jax.jit(jax.grad(lambda *arguments: ours(*arguments).sum())), jnp.array(PARAMETERS)
    first_call = seconds(lambda: gradient(parameters, S))
    return f"| {S or 'none'} | {typical_seconds(lambda: gradient(parameters, S)) * 1e3:.2f} ms | {first_call:.1f} s |"


if __name__ == "__main__":
    print(f"JAX {jax.__version__} on {jax.default_backend()}, moments {moments.__version__}\n")
    print("| S | jaxsfs | moments | times as fast | compilation | error, jaxsfs | error, moments |")
    print("| --- " * 7 + "|")
    for strength in (None, -5.0):
        print(compare(strength))
    print("\n| S | gradient | compilation |\n| --- | --- | --- |")
    for strength in (None, -5.0):
        print(gradient_cost(strength))
