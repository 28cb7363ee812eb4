# VHB 4910 as in Stewart and Anand's FEniCSx examples: Gent, neo-Hooke and three Maxwell branches.
# vhb4910.yaml gives each key's meaning and unit.
mu1: 10.533577
mu2: 5.12
alpha1: null
alpha2: 1.0
jm: 104.6403
mu_i2: null
alpha_i2: null
nu1: null
nu2: null
beta1: null
beta2: null
eta0: null
eta_inf: null
gamma1: null
gamma2: null
k1: null
k2: null
branches:
  b1: {nu: 26.06, tau: 0.6074, beta: 1.0}  # the fastest branch
  b2: {nu: 26.53, tau: 6.56, beta: 1.0}  # the middle branch
  b3: {nu: 10.83, tau: 61.25, beta: 1.0}  # the slowest branch
eps_eq: 4.8
m_k: null
eps_neq: null
n_k: null
zeta: null
kappa: null
density: null
breakdown: null
learned: null
