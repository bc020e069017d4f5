"""A typed geometric program, solved once in the logarithms of copies of its variables."""

import cvxpy as cp
import numpy as np

from cvxcache.core import conic
from cvxcache.core.errors import SolverError
from cvxcache.core.problem import Point
from cvxcache.core.run import Run
from cvxcache.prototype.typed.statement import Statement


def solve_geometric(problem: Statement, run: Run) -> Point | None:
    """Return the optimum, or None if no solver finds one."""
    twins = {name: cp.Variable(x.shape, pos=True) for name, x in problem.variables.items()}
    swaps = {id(problem.variables[name]): twin for name, twin in twins.items()}
    goal, constraints = problem.typed.objective, []
    for v in problem.program.layout:
        flat = cp.vec(twins[v.name], order="C")
        if not v.structure and (above := np.flatnonzero(v.low > 0)).size:
            constraints.append(flat[above] >= v.low[above])
        if not v.structure and (below := np.flatnonzero(v.high < np.inf)).size:
            constraints.append(flat[below] <= v.high[below])
    constraints += [c.tree_copy(swaps) for c in problem.constraints.values()]
    posed = cp.Problem(type(goal)(goal.expr.tree_copy(swaps)), constraints)
    try:
        with problem.as_stated():
            report = conic.solve(posed, run.solver or "CLARABEL", gp=True, time_limit=run.remaining)
    except SolverError:
        return None
    run.solver_counts[report.solver] = run.solver_counts.get(report.solver, 0) + 1
    return {name: np.array(twin.value) for name, twin in twins.items()}
