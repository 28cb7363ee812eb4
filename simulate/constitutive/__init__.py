"""The constitutive law: a sum of an equilibrium energy, viscous branches and a dielectric part.

`terms` declares their parameters and internal variables. `reference` states the law in plain NumPy, and is
the place to start reading. `law` is the compiled version that the solvers use.
"""
