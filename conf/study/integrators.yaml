kind: integrators  # the paper's three time integrators beside ours
rates: [0.01, 0.03, 0.05]  # stretch rates of the triangle waves, 1/s
peak: 3.0  # highest stretch
field: 20.0  # highest field along the stretch, kV/mm
rk5_rates: [0.05]  # rates at which RK5 runs too, 1/s; at 0.05 it takes 9e7 steps, and [] skips it
euler_step: 0.01  # step of backward Euler, s
