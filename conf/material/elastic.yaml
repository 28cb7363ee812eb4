# A neo-Hookean ideal dielectric, with round values that are typical of a silicone film.
mu1: 350.0  # equilibrium shear modulus, first term, kPa
mu2: null  # equilibrium shear modulus, second term, kPa
alpha1: null  # exponent of the first equilibrium term; null is 1
alpha2: null  # exponent of the second equilibrium term
jm: null  # Gent's limit on I1 - 3 in the first term; null is no limit
mu_i2: null  # equilibrium shear modulus of the term in the second invariant, kPa
alpha_i2: null  # exponent of that term; null is 1, which is Mooney's
nu1: null  # non-equilibrium shear modulus, first term, kPa
nu2: null  # non-equilibrium shear modulus, second term, kPa
beta1: null  # exponent of the first non-equilibrium term
beta2: null  # exponent of the second non-equilibrium term
eta0: null  # viscosity at rest, kPa s
eta_inf: null  # viscosity under high stress, kPa s
gamma1: null  # exponent of thickening with viscous strain
gamma2: null  # exponent of shear thinning
k1: null  # thickening with viscous strain, kPa s
k2: null  # shear thinning, 1/kPa²
branches: {}  # Maxwell branches, as NAME: {nu: kPa, tau: s, beta: 1}
eps_eq: 2.8  # relaxed permittivity, in ε0; alone, it makes an ideal dielectric
m_k: null  # relaxed electrostriction coefficient, in ε0
eps_neq: null  # instantaneous minus relaxed permittivity, in ε0
n_k: null  # instantaneous minus relaxed electrostriction coefficient, in ε0
zeta: null  # polarisation friction, in ε0 s
kappa: null  # bulk modulus of finite elements, kPa; null is 1e4 (mu1 + mu2 + mu_i2)
density: null  # kg/m³; 0 is quasi-static on purpose, and null ends a case that inertia would change
breakdown: null  # true field that ends a case, kV/mm; null is no limit
learned: null  # networks that reshape the law, as `calibrate law=learned` writes them
