"""Both engines against the Wright–Fisher chain, extrapolated to infinite N from 2N = 500, 1,000 and 2,000."""

import numpy as np
from reference import error
from report import Check

from jaxsfs import History, expected_sfs
from jaxsfs.theory import iterate_wright_fisher, sample_from_counts, wright_fisher_chain

N_SAMPLED = 20
# Name, final size, duration, whether the change is gradual, S and h.
CASES = [("growth", 4.0, 0.2, True, -5.0, 0.5), ("a crash", 0.2, 0.1, False, 8.0, 0.1)]


def chain_spectrum(N, final_size, duration, is_gradual, S, h):
    generations = round(2 * N * duration)
    sizes = N * final_size ** (np.arange(1, generations + 1) / generations if is_gradual else np.ones(generations))
    rates = {"mu": 1 / (4 * N), "s": S / (2 * N), "h": h}
    start = wright_fisher_chain(N, **rates).equilibrium()
    return sample_from_counts(iterate_wright_fisher(start, [N, *np.round(sizes)], **rates), N_SAMPLED)


def checks():
    for name, size, duration, is_gradual, S, h in CASES:
        small, medium, large = (chain_spectrum(N, size, duration, is_gradual, S, h) for N in (250, 500, 1000))
        limit = (8 * large - 6 * medium + small)[1:-1] / 3
        history = History.growth(np.log(size) / duration, duration) if is_gradual else History.step(size, duration)
        for method in ("moments", "pde"):
            found = error(expected_sfs(history, N_SAMPLED, S=S, h=h, method=method), limit)
            yield Check("Wright–Fisher chain", f'{name}, S = {S:g}, h = {h}, `"{method}"`', "error", found, 1e-3)
