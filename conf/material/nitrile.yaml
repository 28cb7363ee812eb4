# Nitrile rubber: Kumar and Lopez-Pamies, C. R. Mécanique 344 (2016), Table 1.
# No electric parameters are published.
# vhb4910.yaml gives each key's meaning and unit.
mu1: 1080.0
mu2: 17.0
alpha1: 0.26
alpha2: 7.68
jm: null
mu_i2: null
alpha_i2: null
nu1: 1570.0
nu2: 590.0
beta1: -10.0
beta2: 7.53
eta0: 2110.0
eta_inf: 100.0
gamma1: 3.0
gamma2: 1.929
k1: 442000.0
k2: 0.00128949
branches: {}
eps_eq: null
m_k: null
eps_neq: null
n_k: null
zeta: null
kappa: null
density: null
breakdown: null
learned: null
