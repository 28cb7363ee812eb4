"""The boundary value problems. Each specimen names one module here, which has a function `build(case)`."""
