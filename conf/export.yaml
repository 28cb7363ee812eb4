dataset: dataset.zarr  # a store, a .zarr, .zarr.zip or .nc export, or a list of them
out: ???  # file to write; an earlier export there is replaced
rows: times  # of a .csv: one for each case and time, or with cases one for each case, with its verdict and peaks
split: null  # train, validation, test or a list of them; null is all
status: null  # ok, unstable, failed or a list of them; null is all
case: null  # an id, its beginning, or a list of them; null is all
variables: null  # curves and fields, such as [force,stress]; the time and the loads always stay
where: {}  # where.loading.rate=[0.01,0.05] keeps a range, where.specimen.kind=sheet one value, where.notes.NAME=false those without a note
card:
  title: null  # of the data card
  licence: null  # terms of use, such as CC-BY-4.0
  citation: null  # how to cite the data
fail_fast: false  # with -m, stop at the first job that fails
