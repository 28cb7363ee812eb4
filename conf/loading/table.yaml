kind: table  # linear between the rows of a file; results come at its times
file: null  # table with the columns time (s), stretch and voltage (kV)
