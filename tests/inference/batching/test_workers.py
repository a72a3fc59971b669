"""Batches on a cluster, and on several devices."""

import json
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
from batches import TWO_EPOCHS, run
from scipy.stats import gamma

from jaxsfs.inference import batch
from jaxsfs.inference.batching import _runners

pytestmark = pytest.mark.filterwarnings("ignore::jaxsfs.inference.InferenceWarning")


def test_dask_is_needed_only_for_a_cluster(inputs, tmp_path, monkeypatch):
    for name in ("dask", "distributed", "cloudpickle"):
        monkeypatch.setitem(sys.modules, name, None)
    assert 'pip install ".[cluster]"' in run(inputs, *TWO_EPOCHS, "-o", tmp_path, "--workers", 2).stderr
    assert run(inputs, *TWO_EPOCHS, "-o", tmp_path).exit_code == 0


def test_a_local_cluster_listens_on_loopback_only(spectra, undisturbed, cache, monkeypatch):
    monkeypatch.setenv(*next(iter(cache.items())))
    addresses, submit = set(), _runners.Cluster.submit

    def look_and_submit(cluster, chunk):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            addresses.update(own.laddr for own in process.net_connections() if own.status == psutil.CONN_LISTEN)
        return submit(cluster, chunk)

    monkeypatch.setattr(_runners.Cluster, "submit", look_and_submit)
    assert list(batch(spectra, "two-epoch", misid=True, workers=1)) == undisturbed
    assert len(addresses) >= 3
    assert {address.ip for address in addresses} == {"127.0.0.1"}


FOUR_DEVICES = """
import json, sys
import numpy as np
from jaxsfs import Spectrum
from jaxsfs.inference import batch, sample
from jaxsfs.inference.runtime import _devices as devices

shares, run_on_each = {}, devices.run_on_each

def watch(function, *arguments, **constants):
    found = run_on_each(function, *arguments, **constants)
    # A slot that no descent has filled holds only zeros.
    work = found[0][..., 0] if function.__name__ == "run_queue" else found[1].potentials
    for shard in work.addressable_shards:
        shares.setdefault(function.__name__, [0] * 4)[shard.device.id] += int(np.count_nonzero(shard.data))
    return found

devices.run_on_each = watch
result = batch([Spectrum(counts) for counts in json.load(sys.stdin)], "two-epoch", misid=True, chunk_size=24)
descents = shares.pop("run_queue")
posterior = sample(Spectrum([0, 24, 12, 8, 0]), "constant", priors={"theta": "gamma(2, 0.1)"}, warmup=200)
ran = [*result.devices, posterior.options["device"]]
print(json.dumps([list(result), ran, shares | {"run_queue": descents}, posterior.draws["theta"].tolist()]))
"""


def test_four_devices_share_the_work_and_give_the_same_rows(spectra, undisturbed):
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=4"
    counts = json.dumps([spectrum.counts.tolist() for spectrum in spectra])
    command, environment = [sys.executable, "-c", FOUR_DEVICES], os.environ | {"XLA_FLAGS": flags}
    printed = subprocess.run(command, input=counts, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    rows, devices, shares, draws = json.loads(printed.stdout)
    # A program for several devices may round differently, and the optimiser then stops a hair's breadth away.
    for row, alone in zip(rows, undisturbed, strict=True):
        assert row == {k: pytest.approx(v, rel=1e-5) if isinstance(v, float) else v for k, v in alone.items()}
        assert row["log_likelihood"] == pytest.approx(alone["log_likelihood"], abs=1e-8)
    assert devices == ["cpu:0, cpu:1, cpu:2, cpu:3"] * 2
    # A quarter each of 30 starts for every row, and a chain each.
    assert 24 * 30 / 4 <= min(shares["run_queue"]) <= max(shares["run_queue"]) < 1.1 * min(shares["run_queue"])
    assert shares["_advance_each"] == [1200] * 4
    exact = gamma(2 + 44, scale=1 / (0.1 + 11 / 6))
    assert len({chain[0] for chain in draws}) == 4
    np.testing.assert_allclose(np.mean(draws, axis=1), exact.mean(), atol=4 * exact.std() / np.sqrt(250))
