branches:  # Maxwell branches, as NAME: {nu: kPa, tau: s, beta: 1}
  b1:
    nu: 60.0  # kPa
    tau: 0.004  # s
density: 1050.0  # kg/m³
