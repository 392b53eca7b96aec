"""Backward Euler for a plate under a moving torch. Its conductivity rises with the temperature, so the matrix changes
at each time step, and one `Solver` follows it."""

import numpy as np
import scipy.sparse

import rkrylov

n, dt, time_steps = 120, 0.1, 10
x, y = (np.indices((n, n)).reshape(2, -1) + 1) / (n + 1)
across = scipy.sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(n + 1, n)) * (n + 1)
along = scipy.sparse.eye_array(n)
gradient = scipy.sparse.vstack([scipy.sparse.kron(across, along), scipy.sparse.kron(along, across)], "csr")


def matrix(u: np.ndarray) -> scipy.sparse.csr_array:
    on_faces = abs(gradient) @ u / (2 * (n + 1))
    return scipy.sparse.eye_array(n * n) + dt * gradient.T @ scipy.sparse.diags_array(1 + on_faces) @ gradient


def integrate(recycle: int) -> tuple[np.ndarray, list[int]]:
    """The last temperature, and the GMRES steps of each time step."""
    u, steps = np.zeros(n * n), []
    solver = rkrylov.Solver(matrix(u), M="ilu0", recycle=recycle)
    for t in dt * np.arange(1, time_steps + 1):
        torch = 10 * np.exp(-100 * ((x - 0.2 - 0.6 * t) ** 2 + (y - 0.4) ** 2))
        result = solver.solve(u + dt * torch, x0=u)
        u = result.x
        steps.append(result.iterations)
        solver.update(matrix(u))
    return u, steps


if __name__ == "__main__":
    for recycle in (0, 20):
        u, steps = integrate(recycle)
        print(f"recycle={recycle}: mean temperature {u.mean():.6f}, steps {steps}")
