kind: table  # linear between the rows of a file; results come at its times
file: null  # CSV, text or xlsx with the columns time (s), stretch, voltage (kV) and any further channels
columns: null  # what the columns hold: in order, [time,stretch,voltage], or by header, {voltage:U}
units: null  # units that the file does not state, such as {time:ms,voltage:V}
select: null  # rows to keep where a file holds several tests, such as {id:701}
decimal: null  # point or comma, where a number such as 1,250 could be read in two ways
worksheet: null  # sheet of a workbook in which several hold numbers
length: null  # gauge length that turns a displacement column into stretch, mm
rows: null  # first and last line of the file to use, such as [2,400]; null for either end leaves it open
tare: null  # columns from which their first value is subtracted, such as [displacement]
negate: null  # columns whose sign is reversed, such as [displacement]
scale: null  # gains by which columns are multiplied, such as {voltage:1000} for an amplifier's monitor
interval: null  # time between rows, in place of a time column, s
smooth: null  # width of a filter against noise on the loads, s; 0 says that a fast load is meant
