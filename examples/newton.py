"""Newton's method for the Bratu problem -Laplace(u) = 6 exp(u), with one `Solver` for all of its Jacobians."""

import numpy as np
import scipy.optimize
import scipy.sparse

import rkrylov

n = 100
h = 1 / (n + 1)
line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
laplace = scipy.sparse.kronsum(line, line, format="csr")


def residual(u: np.ndarray) -> np.ndarray:
    return laplace @ u - 6 * h**2 * np.exp(u)


def jacobian(u: np.ndarray) -> scipy.sparse.csr_array:
    return laplace - scipy.sparse.diags_array(6 * h**2 * np.exp(u))


def newton() -> np.ndarray:
    u = np.zeros(n * n)
    solver = rkrylov.Solver(jacobian(u), M="ilu0", recycle=20)
    while (size := np.linalg.norm(f := residual(u))) > 1e-11:
        result = solver.solve(-f, rtol=1e-4)  # an inexact step will do
        print(f"residual {size:.1e}, {result.iterations} steps")
        u += result.x
        solver.update(jacobian(u))
    return u


def newton_krylov() -> np.ndarray:
    """SciPy differentiates by itself. It restarts its own solvers, and so any other needs ``inner_maxiter=1``."""
    options = {"inner_maxiter": 1, "inner_restart": 40, "inner_M": rkrylov.amg(laplace)}
    return scipy.optimize.newton_krylov(residual, np.zeros(n * n), method=rkrylov.gmres, f_tol=1e-12, **options)


if __name__ == "__main__":
    print(f"max u = {newton().max():.6f}, and by scipy.optimize.newton_krylov {newton_krylov().max():.6f}")
