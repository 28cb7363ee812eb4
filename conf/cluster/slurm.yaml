kind: slurm  # batch jobs through dask-jobqueue; submits, replaces and cancels them by itself
interface: null  # the compute nodes' private network, such as ib0; needed unless the site's dask settings name it
scheduler_interface: null  # that network's name on this machine, if it differs
jobs: 1  # batch jobs to keep running
cores: null  # single-threaded workers in each job; null is the site's dask setting, or 8
memory: null  # for each job; null is the site's dask setting, or 16GB
walltime: null  # for each job, as [D-]HH:MM:SS; null is the site's dask setting, or 04:00:00
queue: null  # partition; null is the site's default
account: null  # account to charge; null is the user's default
python: null  # interpreter on the compute nodes; null is the site's dask setting, or the driver's
shared_folder: null  # where the jobs read the cluster's temporary key; null is the site's dask setting, or the working folder
prologue: []  # shell lines that run before the workers, such as module loads
directives: []  # further #SBATCH options, such as [--qos=long,--exclusive]
dashboard: null  # port of dask's dashboard on loopback, with a temporary password (needs bokeh); null serves none
wait: 86400.0  # how long to go on with no worker before giving up, s
