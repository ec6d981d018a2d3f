"""A Dask cluster on this computer, as joblib's backend."""

from contextlib import contextmanager

import joblib
import pytest


@contextmanager
def local_dask():
    distributed = pytest.importorskip("distributed")
    local = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        yield distributed
