kind: scheduler  # a dask cluster that is already running, with dielast installed on it
address: ???  # of its scheduler, such as tcp://127.0.0.1:8786
wait: 600.0  # how long to go on with no worker before giving up, s
