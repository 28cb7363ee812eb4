defaults:
  - study: spectroscopy
  - material: vhb4910
  - _self_

out: out/${study.kind}  # folder for report.html, the figures and the CSV tables
fail_fast: false  # with -m, stop at the first job that fails
