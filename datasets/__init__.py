"""Sweeps through dask, and the Zarr datasets that they fill."""

from dielast.datasets.cluster import Cluster
from dielast.datasets.dataset import Dataset, open_dataset
from dielast.datasets.design import Design
from dielast.datasets.errors import DamagedData, SweepStopped
from dielast.datasets.record import Record
from dielast.datasets.summary import Summary
from dielast.datasets.sweeps import sweep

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
