kind: dissipation  # mechanical against coupled loading, with and without Ev
rates: [0.01, 0.03, 0.05]  # stretch rates of the triangle waves, 1/s
peak: 3.0  # highest stretch
field: 20.0  # highest field along the stretch, kV/mm
