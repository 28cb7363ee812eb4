kind: slurm  # batch jobs through dask-jobqueue; submits and cancels them by itself
interface: ???  # network interface on which the driver and the compute nodes meet, such as ib0
jobs: 1  # batch jobs to keep running
cores: 8  # single-threaded workers in each job
memory: 16GB  # for each job
walltime: "04:00:00"  # for each job, as [D-]HH:MM:SS
queue: null  # partition; null is the site's default
account: null  # account to charge; null is the user's default
python: null  # interpreter on the compute nodes; null is the driver's
prologue: []  # shell lines that run before the workers, such as module loads
directives: []  # further #SBATCH options, such as --qos=long
dashboard: null  # port of dask's dashboard on loopback (needs bokeh); null serves none
wait: 86400.0  # how long to go on with no worker before giving up, s
