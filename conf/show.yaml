dataset: dataset.zarr  # a store, a .zarr, .zarr.zip or .nc export, or a list of them
out: dataset.html  # the page to write
colour: null  # key by which curves are coloured, such as specimen.thickness; null picks the most telling one
split: null  # train, validation, test or a list of them; null is all
status: null  # ok, unstable, failed or a list of them; null is all
case: null  # an id, its beginning, or a list of them; null is all
where: {}  # where.loading.rate=[0.01,0.05] keeps a range, where.specimen.kind=sheet one value, where.notes.NAME=false those without a note
fail_fast: false  # with -m, stop at the first job that fails
