"""Algebra of 3-vectors and 3×3 tensors for compiled kernels. They are tuples, so they stay in registers."""

from typing import Any

from dielast.simulate.constitutive.lanes import read, where, write
from dielast.simulate.jit import inlined

type Vector = tuple[float, float, float]
type Symmetric = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, yz, xz
type Matrix = tuple[Vector, Vector, Vector]  # rows

IDENTITY: Symmetric = (1.0, 1.0, 1.0, 0.0, 0.0, 0.0)
ROWS, COLUMNS = (0, 1, 2, 0, 1, 0), (0, 1, 2, 1, 2, 2)  # of the components of a `Symmetric`
COMPONENTS = ((0, 3, 5), (3, 1, 4), (5, 4, 2))  # of a `Symmetric`, by row and column


@inlined
def vector_at(values: Any, i: int) -> Vector:
    return read(values, i), read(values, i + 1), read(values, i + 2)


@inlined
def symmetric_at(values: Any, i: int) -> Symmetric:
    return vector_at(values, i) + vector_at(values, i + 3)


@inlined
def put(values: Any, start: int, components: Any) -> None:
    """Write a tuple into the array `values`, from the index `start`."""
    for i in range(len(components)):
        write(values, start + i, components[i])


@inlined
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def mix_vectors(a: float, u: Vector, b: float, v: Vector) -> Vector:
    """a u + b v."""
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@inlined
def mix(a: float, A: Symmetric, b: float, B: Symmetric) -> Symmetric:
    """a A + b B."""
    return (
        a * A[0] + b * B[0], a * A[1] + b * B[1], a * A[2] + b * B[2],
        a * A[3] + b * B[3], a * A[4] + b * B[4], a * A[5] + b * B[5],
    )  # fmt: skip


@inlined
def scale(a: float, A: Symmetric) -> Symmetric:
    return a * A[0], a * A[1], a * A[2], a * A[3], a * A[4], a * A[5]


@inlined
def dyad(v: Vector) -> Symmetric:
    """v ⊗ v."""
    return v[0] * v[0], v[1] * v[1], v[2] * v[2], v[0] * v[1], v[1] * v[2], v[0] * v[2]


@inlined
def dyads(u: Vector, v: Vector) -> Symmetric:
    """u ⊗ v + v ⊗ u."""
    return (
        2 * u[0] * v[0], 2 * u[1] * v[1], 2 * u[2] * v[2],
        u[0] * v[1] + u[1] * v[0], u[1] * v[2] + u[2] * v[1], u[0] * v[2] + u[2] * v[0],
    )  # fmt: skip


@inlined
def trace(A: Symmetric) -> float:
    return A[0] + A[1] + A[2]


@inlined
def contract(A: Symmetric, B: Symmetric) -> float:
    """A : B."""
    return A[0] * B[0] + A[1] * B[1] + A[2] * B[2] + 2 * (A[3] * B[3] + A[4] * B[4] + A[5] * B[5])


@inlined
def rows(A: Symmetric) -> Matrix:
    return (A[0], A[3], A[5]), (A[3], A[1], A[4]), (A[5], A[4], A[2])


@inlined
def apply(A: Symmetric, v: Vector) -> Vector:
    """A v."""
    x, y, z = rows(A)
    return dot(x, v), dot(y, v), dot(z, v)


@inlined
def adjugate(A: Symmetric) -> Symmetric:
    """det(A) A⁻¹."""
    return (
        A[1] * A[2] - A[4] * A[4], A[0] * A[2] - A[5] * A[5], A[0] * A[1] - A[3] * A[3],
        A[4] * A[5] - A[3] * A[2], A[3] * A[5] - A[4] * A[0], A[3] * A[4] - A[5] * A[1],
    )  # fmt: skip


@inlined
def determinant(M: Matrix) -> float:
    x, y, z = M
    return dot(x, (y[1] * z[2] - y[2] * z[1], y[2] * z[0] - y[0] * z[2], y[0] * z[1] - y[1] * z[0]))


@inlined
def inverse(A: Symmetric) -> Symmetric:
    return scale(1 / determinant(rows(A)), adjugate(A))


@inlined
def product(M: Matrix, A: Symmetric) -> Matrix:
    """M A."""
    return apply(A, M[0]), apply(A, M[1]), apply(A, M[2])


@inlined
def deviator(M: Matrix) -> Matrix:
    x, y, z = M
    mean = (x[0] + y[1] + z[2]) / 3
    return (x[0] - mean, x[1], x[2]), (y[0], y[1] - mean, y[2]), (z[0], z[1], z[2] - mean)


@inlined
def second_invariant(M: Matrix) -> float:
    """½ tr M² of a tensor with real eigenvalues."""
    x, y, z = M
    invariant = (x[0] * x[0] + y[1] * y[1] + z[2] * z[2]) / 2 + x[1] * y[0] + y[2] * z[1] + x[2] * z[0]
    return where(invariant > 0, invariant, 0.0)


@inlined
def right_cauchy_green(F: Matrix) -> Symmetric:
    """Fᵀ F."""
    return mix(1.0, mix(1.0, dyad(F[0]), 1.0, dyad(F[1])), 1.0, dyad(F[2]))


@inlined
def push_forward(F: Matrix, A: Symmetric) -> Symmetric:
    """F A Fᵀ."""
    x, y, z = product(F, A)
    return dot(x, F[0]), dot(y, F[1]), dot(z, F[2]), dot(x, F[1]), dot(y, F[2]), dot(x, F[2])


@inlined
def adjugate_trace(A: Symmetric) -> float:
    """The second principal invariant, ½ [(tr A)² - A : A], without the cancellation of that form."""
    return trace(adjugate(A))


@inlined
def complement(A: Symmetric) -> Symmetric:
    """(tr A) I - A, which is the derivative of `adjugate_trace`."""
    return A[1] + A[2], A[0] + A[2], A[0] + A[1], -A[3], -A[4], -A[5]
