defaults:
  - /specimen@specimen: sheet
  - _self_

kind: sheet  # the paper's three gripped sheets; study.specimen.KEY takes the keys of specimen=sheet
meshes: [[7, 6, 1], [21, 18, 1], [28, 24, 1]]  # further cells on which the case at 4 kV is solved
