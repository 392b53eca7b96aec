"""The everyday benchmark on finite-element systems by scikit-fem, and on boundary-element ones."""

import numpy as np
import scipy.sparse
import scipy.spatial
import skfem
from skfem.helpers import curl, dot, grad
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.general import divergence
from skfem.models.poisson import laplace, mass, vector_laplace

from benchmarks import everyday


def unstructured(n, dim):
    """A Delaunay mesh of a jittered grid of n^dim points, numbered at random as a mesh generator may leave it."""
    rng = np.random.default_rng(0)
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, n)] * dim), -1).reshape(-1, dim)
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += rng.uniform(-0.3, 0.3, (inside.sum(), dim)) / n
    points = rng.permutation(points)
    cells = scipy.spatial.Delaunay(points).simplices
    cells = cells[abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-6 / n**dim]
    return (skfem.MeshTri if dim == 2 else skfem.MeshTet)(points.T.copy(), cells.T.copy())


def box(kind, *cells):
    return kind.init_tensor(*(np.linspace(0, n / min(cells), n + 1) for n in cells))


def _without(A, fixed):
    return scipy.sparse.csr_array(skfem.condense(A.tocsr(), D=fixed, expand=False)).sorted_indices()


def fixed_boundary(form, mesh, element):
    basis = skfem.Basis(mesh, element)
    return _without(form.assemble(basis), basis.get_dofs().all())


def cantilever(mesh, element):
    basis = skfem.Basis(mesh, skfem.ElementVector(element), intorder=2 * element.maxdeg - 2 if mesh.dim() == 2 else 2)
    stiffness = linear_elasticity(*lame_parameters(1e3, 0.3)).assemble(basis)
    return _without(stiffness, basis.get_dofs(lambda x: x[0] == 0).all())


def taylor_hood(mesh, velocity, pressure):
    u = skfem.Basis(mesh, skfem.ElementVector(velocity), intorder=2)
    B = divergence.assemble(u, u.with_element(pressure))
    A = scipy.sparse.block_array([[vector_laplace.assemble(u), -B.T], [-B, None]])
    return _without(A, np.append(u.get_dofs().all(), u.N))


def waves(mesh, wavenumber):
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    absorbed = mass.assemble(basis.boundary())
    A = laplace.assemble(basis) - wavenumber**2 * mass.assemble(basis) - 1j * wavenumber * absorbed
    return scipy.sparse.csr_array(A)


@skfem.BilinearForm
def transport(u, v, _):
    return 0.005 * dot(grad(u), grad(v)) + (grad(u)[0] + 0.5 * grad(u)[1]) * v


@skfem.BilinearForm
def eddy_currents(u, v, _):
    return dot(curl(u), curl(v)) + dot(u, v)


def single_layer(n, wavenumber=0):
    """Collocation on n points of the unit sphere: an integral equation of the first kind."""
    z, turn = np.linspace(-1, 1, 2 * n + 1)[1::2], np.pi * (1 + 5**0.5) * np.arange(n)
    points = np.column_stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])
    distance = scipy.spatial.distance.cdist(points, points) + np.eye(n) / n**0.5
    return (np.exp(1j * wavenumber * distance) if wavenumber else 1) / (n * distance)


ELEMENTS = {
    "p1-2d": lambda: fixed_boundary(laplace, unstructured(400, 2), skfem.ElementTriP1()),
    "p2-2d": lambda: fixed_boundary(laplace, skfem.MeshTri().refined(7), skfem.ElementTriP2()),
    "p1-3d": lambda: fixed_boundary(laplace, unstructured(40, 3), skfem.ElementTetP1()),
    "p2-3d": lambda: fixed_boundary(laplace, box(skfem.MeshTet, 22, 22, 22), skfem.ElementTetP2()),
    "transport-2d": lambda: fixed_boundary(transport, unstructured(300, 2), skfem.ElementTriP1()),
    "cantilever-2d": lambda: cantilever(box(skfem.MeshTri, 200, 50), skfem.ElementTriP2()),
    "cantilever-3d": lambda: cantilever(box(skfem.MeshTet, 45, 20, 20), skfem.ElementTetP1()),
    "taylor-hood-2d": lambda: taylor_hood(box(skfem.MeshTri, 90, 90), skfem.ElementTriP2(), skfem.ElementTriP1()),
    "taylor-hood-3d": lambda: taylor_hood(box(skfem.MeshTet, 12, 12, 12), skfem.ElementTetP2(), skfem.ElementTetP1()),
    "waves-2d": lambda: waves(unstructured(130, 2), 80),
    "eddy-currents-3d": lambda: fixed_boundary(eddy_currents, box(skfem.MeshTet, 18, 18, 18), skfem.ElementTetN0()),
    "single-layer": lambda: single_layer(4000),
    "single-layer-waves": lambda: single_layer(2500, 10),
}


def measure(repeats: int) -> list[dict]:
    return everyday.measure(repeats, {name: (make, 1) for name, make in ELEMENTS.items()})


describe = everyday.describe
