"""Sweeps through dask, and the Zarr datasets that they fill."""

from dielast.datasets.clusters.settings import Cluster
from dielast.datasets.errors import DamagedData, SweepStopped
from dielast.datasets.reading.dataset import Dataset, open_dataset
from dielast.datasets.storage.record import Record
from dielast.datasets.sweeps.design import Design
from dielast.datasets.sweeps.run import sweep
from dielast.datasets.sweeps.summary import Summary

__all__ = [
    "Cluster",
    "DamagedData",
    "Dataset",
    "Design",
    "Record",
    "Summary",
    "SweepStopped",
    "open_dataset",
    "sweep",
]
