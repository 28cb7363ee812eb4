# VHB 4910: Ghosh and Shrimali, arXiv 2411.07900, Table 1.
mu1: 13.54  # equilibrium shear modulus, first term, kPa
mu2: 1.08  # equilibrium shear modulus, second term, kPa
alpha1: 1.0  # exponent of the first equilibrium term; null is 1
alpha2: -2.474  # exponent of the second equilibrium term
jm: null  # Gent's limit on I1 - 3 in the first term; null is no limit
mu_i2: null  # equilibrium shear modulus of the term in the second invariant, kPa
alpha_i2: null  # exponent of that term; null is 1, which is Mooney's
nu1: 5.42  # non-equilibrium shear modulus, first term, kPa
nu2: 20.78  # non-equilibrium shear modulus, second term, kPa
beta1: -10.0  # exponent of the first non-equilibrium term
beta2: 1.948  # exponent of the second non-equilibrium term
eta0: 7014.0  # viscosity at rest, kPa s
eta_inf: 0.1  # viscosity under high stress, kPa s
gamma1: 1.852  # exponent of thickening with viscous strain
gamma2: 0.26  # exponent of shear thinning
k1: 3507.0  # thickening with viscous strain, kPa s
k2: 1.0  # shear thinning, 1/kPa²
branches: {}  # Maxwell branches, as NAME: {nu: kPa, tau: s, beta: 1}
eps_eq: 4.48  # relaxed permittivity, in ε0; alone, it makes an ideal dielectric
m_k: 3.08  # relaxed electrostriction coefficient, in ε0
eps_neq: -2.68  # instantaneous minus relaxed permittivity, in ε0
n_k: -0.2788  # instantaneous minus relaxed electrostriction coefficient, in ε0
zeta: 3.69e-6  # polarisation friction, in ε0 s
kappa: null  # bulk modulus of finite elements, kPa; null is 1e4 (mu1 + mu2 + mu_i2)
density: null  # kg/m³; 0 is quasi-static on purpose, and null ends a case that inertia would change
breakdown: null  # true field that ends a case, kV/mm; null is no limit
learned: null  # networks that reshape the law, as `calibrate law=learned` writes them
