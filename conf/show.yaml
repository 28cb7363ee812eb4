dataset: dataset.zarr  # a sweep's dataset, or a .zarr, .zarr.zip or .nc export
out: dataset.html  # the page to write
colour: null  # key by which curves are coloured, such as specimen.thickness; null picks the most telling one
split: null  # train, validation, test or a list of them; null is all
status: null  # ok, unstable, failed or a list of them; null is all
case: null  # an id, its beginning, or a list of them; null is all
where: {}  # where.loading.rate=[0.01,0.05] keeps a range, where.specimen.kind=sheet one value
