# Strips of 30 mm between the grips, with a section of 10 mm². make_curves.py computed these files.
tests:
  - {file: slow_cycle.csv, mode: uniaxial, length: 30, area: 10}
  - {file: fast_cycle.csv, mode: uniaxial, length: 30, area: 10}
  - {file: relaxation.csv, mode: uniaxial, length: 30, area: 10}
