"""Parameters of the two-potential model, in mm, s, kPa and kV."""

from typing import Self

from pydantic import model_validator

from dielast.simulate.spec import NonNegative, Positive, Real, Spec

EPSILON_0 = 8.8541878128e-3  # nC / (kV mm)
ELECTRIC_KEYS = ("eps_eq", "m_k", "eps_neq", "n_k", "zeta")


class Material(Spec):
    """A viscoelastic dielectric (Ghosh and Shrimali, arXiv 2411.07900); docs/model.md has the equations.

    Moduli are in kPa, viscosities and `k1` in kPa s, `k2` in 1/kPa². Permittivities are multiples of ε0,
    and `zeta` is a multiple of ε0 s. The five electric parameters are all given, or all left out.
    """

    mu1: Positive
    mu2: NonNegative
    alpha1: Real
    alpha2: Real
    nu1: NonNegative
    nu2: NonNegative
    beta1: Real
    beta2: Real
    eta0: Positive
    eta_inf: NonNegative
    gamma1: NonNegative
    gamma2: NonNegative
    k1: NonNegative
    k2: NonNegative
    eps_eq: Positive | None = None
    m_k: NonNegative | None = None
    eps_neq: Real | None = None
    n_k: Real | None = None
    zeta: Positive | None = None
    kappa: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.eta_inf > self.eta0:
            raise ValueError(f"eta_inf={self.eta_inf:g} must not exceed eta0={self.eta0:g}")
        missing = [key for key in ELECTRIC_KEYS if getattr(self, key) is None]
        if len(missing) == len(ELECTRIC_KEYS):
            return self
        if self.eps_eq is None or self.eps_neq is None or self.n_k is None or missing:
            raise ValueError(f"the electric parameters are incomplete: also give {', '.join(missing)}")
        if not self.eps_neq <= self.n_k <= 0:
            raise ValueError(
                f"eps_neq={self.eps_neq:g} and n_k={self.n_k:g} must satisfy eps_neq <= n_k <= 0, "
                "or polarisation grows instead of relaxing"
            )
        if self.eps_eq + self.eps_neq <= 0:
            raise ValueError("eps_eq + eps_neq, the instantaneous permittivity, must be positive")
        return self

    @property
    def is_dielectric(self) -> bool:
        """Whether the electric parameters are given."""
        return self.eps_eq is not None

    @property
    def bulk_modulus(self) -> float:
        """`kappa` in kPa, or 1e4 (mu1 + mu2) where it is left out."""
        return 1e4 * (self.mu1 + self.mu2) if self.kappa is None else self.kappa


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
