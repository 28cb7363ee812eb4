# Two computed curves of VHB 4910: a tensile machine's export, and a stretch and hold under voltage.
tests:
  - {file: ../tests/simulate/readers/machine_export.csv, mode: uniaxial, length: 60, area: 15}
  - file: ../tests/reference/point_pure_shear_hold.csv
    mode: pure_shear
    width: 1
    thickness: 1
    units: {force: mN}
    held_out: true
