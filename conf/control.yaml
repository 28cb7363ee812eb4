defaults:
  - material: null
  - specimen: null
  - _self_

model: ???  # a model's folder, or a shipped one such as circular-node
target: ???  # table with the time and the wanted curve, and any other loads
table: {}  # options for reading it, as in docs/tables.md, such as table.units.time=ms
out: out/control  # folder for voltage.csv, response.csv, control.png and metrics.json
curve: null  # name of the curve and of its column; null is the first that the model and the table share
voltages: null  # the channels to find, such as [voltage_b]; null is all voltages
start: null  # time from which the target counts, s; null is its first row
voltage_limit: null  # kV; null is the highest that the model has seen
slew_limit: null  # fastest change of the voltage, which then starts from zero, kV/s; null is no limit
return_time: null  # the voltage starts from zero, and returns to it in this time after the target, s; null leaves it on
margin: 0.03  # share by which the voltage stays below the critical one
tolerance: 0.02  # largest error, over the largest change that the voltage must cause
corrections: 3  # most repeats of the search that allow for what finite elements showed
mesh: null  # for a model of your own mesh, which no model stores: its file or script, or a setup, which is used whole
fail_fast: false  # with -m, stop at the first job that fails
