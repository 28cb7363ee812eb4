kind: local  # processes on this machine, on loopback; starts and stops by itself
workers: null  # single-threaded processes; null is one per core
dashboard: null  # port of dask's dashboard on loopback, with a temporary password (needs bokeh); null serves none
wait: 120.0  # how long to go on with no worker before giving up, s
