# A material from a file, such as `dielast calibrate` writes. A key set here overrides the file's.
# vhb4910.yaml gives each key's meaning and unit.
file: null  # YAML file with the keys below
mu1: null
mu2: null
alpha1: null
alpha2: null
jm: null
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
