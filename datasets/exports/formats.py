"""The export formats, by the suffix of the file's name."""

from dielast.datasets.exports import csv_file, netcdf_file, xdmf_file, zarr_file

FORMATS = {
    ".csv": csv_file.FORMAT,
    ".zarr": zarr_file.FOLDER,
    ".zarr.zip": zarr_file.ZIPPED,
    ".nc": netcdf_file.FORMAT,
    ".xdmf": xdmf_file.FORMAT,
}
