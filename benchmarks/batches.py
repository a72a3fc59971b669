"""Fits a second in a batch and in moments, and how time and memory grow from 10,000 fits to 100,000.

Each batch runs in a fresh process, with its compilation and results.csv in the time. Neither program's imports are.
"""

import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np

N, SMALL, LARGE = 20, 10_000, 100_000
FITS_BY_MOMENTS = 40
# As fitted to the Yoruba of the 1000 Genomes Project.
TRUTH = {"nu": 2.265, "tau": 0.6015, "misid": 0.025, "theta": 6135.0}
START, LOWEST, HIGHEST = [2.0, 0.3, 0.02], [1e-4, 1e-6, 1e-6], [1e3, 20.0, 0.5]
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def counts(means, number):
    return np.random.default_rng(1).poisson(means, (number, N + 1))


def run_batch(means, number, starts):
    from jaxsfs import Spectrum
    from jaxsfs.inference import batch

    begun = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=UserWarning):
        result = batch(map(Spectrum, counts(means, number)), "two-epoch", misid=True, starts=starts, output=folder)
        seconds = time.perf_counter() - begun
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    reached = result["log_likelihood"][:SMALL].tolist()
    return {"seconds": seconds, "peak": peak, "converged": int(result["converged"].sum()), "reached": reached}


def in_a_fresh_process(*arguments):
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    command = [sys.executable, __file__, json.dumps(arguments)]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def moments_model(parameters, sample_sizes):
    import moments

    nu, tau, misid = parameters
    spectrum = moments.Spectrum(moments.LinearSystem_1D.steady_state_1D(*sample_sizes))
    spectrum.integrate([nu], tau)
    return (1 - misid) * spectrum + misid * spectrum[::-1]


def moments_fit(optimiser, row):
    import moments

    warnings.simplefilter("ignore", DeprecationWarning)
    optimise = getattr(moments.Inference, optimiser)
    return optimise(START, moments.Spectrum(row), moments_model, lower_bound=LOWEST, upper_bound=HIGHEST).tolist()


def run_moments(means, optimiser):
    """One process a core, each with one thread. Their imports are not in the time."""
    os.environ |= dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    tasks = [(optimiser, row) for row in counts(means, FITS_BY_MOMENTS)]
    with multiprocessing.get_context("spawn").Pool(CORES) as pool:
        pool.starmap(moments_fit, tasks[: 2 * CORES], chunksize=1)
        begun = time.perf_counter()
        estimates = pool.starmap(moments_fit, tasks, chunksize=1)
        return {"seconds": time.perf_counter() - begun, "estimates": estimates}


def likelihoods_at(estimates, rows):
    """By jaxsfs's spectrum, so that moments' small error of integration counts neither for it nor against it."""
    from jaxsfs import History, Spectrum, expected_sfs
    from jaxsfs.inference import log_likelihood

    for (nu, tau, misid), row in zip(estimates, rows, strict=True):
        shape = expected_sfs(History.step(nu, tau), N)
        yield float(log_likelihood(shape * row.sum() / shape.sum(), Spectrum(row), misid))


def expected_counts():
    from jaxsfs.inference import simulate

    return simulate("two-epoch", N, TRUTH, expected=True).counts.tolist()


def main():
    import jax
    import moments

    jax.config.update("jax_enable_x64", True)
    means = expected_counts()
    ours = {key: in_a_fresh_process(means, *key) for key in [(SMALL, 1), (LARGE, 1), (SMALL, None)]}
    theirs = {name: run_moments(means, name) for name in ("optimize_log_fmin", "optimize_log_lbfgsb")}
    fastest = max(FITS_BY_MOMENTS / run["seconds"] for run in theirs.values())

    print(f"JAX {jax.__version__} on {jax.default_backend()}, moments {moments.__version__}, {CORES} cores\n")
    print("| program | starts | fits | converged | time | fits a second | times moments' best | peak memory |")
    print("| --- " * 8 + "|")
    for name, run in theirs.items():
        rate = FITS_BY_MOMENTS / run["seconds"]
        print(f"| moments, `{name}` | 1 | {FITS_BY_MOMENTS} | | {run['seconds']:.1f} s | {rate:.1f} | | |")
    for (number, starts), run in ours.items():
        rate = number / run["seconds"]
        print(
            f"| jaxsfs | {starts or 'default'} | {number:,} | {run['converged']:,} | {run['seconds']:.1f} s "
            f"| {rate:.0f} | {rate / fastest:.0f} | {run['peak'] / 1e6:.0f} MB |"
        )
    small, large = ours[SMALL, 1], ours[LARGE, 1]
    print(
        f"\n{LARGE:,} fits take {large['seconds'] / small['seconds']:.1f} times as long as {SMALL:,}, "
        f"in {large['peak'] / small['peak']:.2f} times the memory."
    )
    for name, run in theirs.items():
        reached = list(likelihoods_at(run["estimates"], counts(means, FITS_BY_MOMENTS)))
        gains = np.array(small["reached"][:FITS_BY_MOMENTS]) - reached
        print(f"With one start, the log-likelihood is {gains.min():.1e} to {gains.max():.1e} above that of `{name}`.")
    gains = np.array(ours[SMALL, None]["reached"]) - small["reached"]
    print(f"The default starts gain more than 0.001 over one start in {np.sum(gains > 1e-3)} of {SMALL:,} fits.")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(run_batch(*json.loads(sys.argv[1]))))
    else:
        main()
