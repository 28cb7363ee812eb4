"""A material: the parameters of all terms of the law, and the published materials."""

from dielast.simulate.constitutive.terms import Dielectric, Hyperelastic, ViscousBranch, Volumetric


# Pydantic lists the keys of the last base class first.
class Material(Volumetric, Dielectric, ViscousBranch, Hyperelastic):
    """A viscoelastic dielectric (Ghosh and Shrimali, arXiv 2411.07900); docs/model.md has the equations.

    Moduli are in kPa, viscosities and `k1` in kPa s, and `k2` in 1/kPa². Permittivities are multiples of ε0,
    and `zeta` is a multiple of ε0 s. The five electric parameters are all given, or all left out.
    """

    @property
    def bulk_modulus(self) -> float:
        """`kappa` in kPa, or 1e4 times the shear modulus where it is left out."""
        return 1e4 * self.shear_modulus if self.kappa is None else self.kappa

    @property
    def viscous_branches(self) -> tuple[ViscousBranch, ...]:
        """The branches that act in parallel with the equilibrium energy. Each has a Cv of its own."""
        return (self,)


# Ghosh and Shrimali, arXiv 2411.07900, Table 1.
VHB4910 = Material(
    mu1=13.54, mu2=1.08, alpha1=1.0, alpha2=-2.474,
    nu1=5.42, nu2=20.78, beta1=-10.0, beta2=1.948,
    eta0=7014.0, eta_inf=0.1, gamma1=1.852, gamma2=0.26, k1=3507.0, k2=1.0,
    eps_eq=4.48, m_k=3.08, eps_neq=-2.68, n_k=-0.2788, zeta=3.69e-6,
)  # fmt: skip

# Kumar and Lopez-Pamies, C. R. Mécanique 344 (2016), Table 1. No electric parameters are published.
NITRILE = Material(
    mu1=1080.0, mu2=17.0, alpha1=0.26, alpha2=7.68,
    nu1=1570.0, nu2=590.0, beta1=-10.0, beta2=7.53,
    eta0=2110.0, eta_inf=100.0, gamma1=3.0, gamma2=1.929, k1=442000.0, k2=1.28949e-3,
)  # fmt: skip

MATERIALS = {"vhb4910": VHB4910, "nitrile": NITRILE}
