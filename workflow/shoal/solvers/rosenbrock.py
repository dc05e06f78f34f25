"""Rodas5P, the Rosenbrock method of order 5 for stiff equations, with the exact Jacobian.

It is Steinebach's, from "Construction of Rosenbrock-Wanner method Rodas5P and numerical benchmarks within the Julia
Differential Equations package". Each stage solves one linear system and nothing is iterated, so lanes keep in step.
"""

from __future__ import annotations

import numpy as np

from shoal.engine.elimination import Elimination
from shoal.expression.arrays import scatter, take, total
from shoal.expression.derivative import tangent
from shoal.expression.jacobian import jacobian
from shoal.expression.tree import ONE, TIME, Expr, is_finite, where
from shoal.solvers.adaptive import AdaptiveStepper, weighted
from shoal.solvers.stepper import Point, Step

GAMMA = 0.21193756319429014
NODES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
# For each stage: the weight of the time derivative, and of the earlier stages in its state and in its right side.
TIME_WEIGHTS = (
    GAMMA,
    -0.42387512638858027,
    -0.3384627126235924,
    1.8046452872882734,
    2.325825639765069,
    0,
    0,
    0,
)
_SIXTH = (
    -7.502846399306121,
    2.561846144803919,
    -11.627539656261098,
    -0.18268767659942256,
    0.030198172008377946,
)
STATE_WEIGHTS = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH,
    (*_SIXTH, 1.0),
    (*_SIXTH, 1.0, 1.0),
)
# fmt: off
STAGE_WEIGHTS = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
# The weights of the stages in the interpolant's terms with s (1 - s), s^2 (1 - s) and s^3 (1 - s).
DENSE_WEIGHTS = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on


class Rosenbrock(AdaptiveStepper):
    error_root = 5
    interpolant_terms = 5

    def integrate(self, size: Expr) -> tuple[Expr, Expr]:
        time, state, here = self.time, self.state, Point(self.time, self.state, self.frame)
        share = self.builder.shared
        rows, columns, entries = jacobian(self.equations, state.size, self.frame.state)
        # A root is infinitely steep at zero. The error control makes up for leaving that out.
        entries, drift = (
            share(tree if tree.op == "number" else where(is_finite(tree), tree, 0))
            for tree in map(here.of, (entries, *tangent([self.equations], {TIME.value: ONE})))
        )
        plan = Elimination(rows, columns, state.size)
        factors, solve = share(plan.factorise(1 / (GAMMA * size), entries)), plan.solver()
        stages: list[Expr] = []
        for reach, pull, ahead, behind in zip(NODES, TIME_WEIGHTS, STATE_WEIGHTS, STAGE_WEIGHTS, strict=True):
            point = state + weighted(dict(enumerate(ahead)), stages)
            earlier = weighted(dict(enumerate(behind)), stages) * (1 / size)
            right = self.rates(time + reach * size, point) + earlier + pull * size * drift
            stages.append(share(solve(right, factors)))
        new = point + stages[-1]
        # Rounding in the rate of a fast state does not add up over a long step.
        own = np.flatnonzero(rows == columns)
        decay = abs(scatter(take(entries, own), rows[own], state.size))
        allowed = self.tolerance(new, size / (1 + size * decay))
        error = stages[-1] / allowed
        squares = error * error
        if self.model.lags:
            # A fast state can be right at the ends of a long step and wrong between them, where a delay reads it.
            a, b, c = (share(weighted(dict(enumerate(own)), stages)) for own in DENSE_WEIGHTS)
            self._interpolant = [state, new - state, a, b + c, -c]
            middle = (state + new) / 2 + a / 4 + b / 8 + c / 16
            defect = self.rates(time + size / 2, middle) - (new - state + (b + c) / 4) / size
            squares += (solve(defect, factors) / allowed) ** 2
        return new, total(squares, state.size) * (1 / state.size)

    def interpolant(self, step: Step) -> list[Expr]:
        return self._interpolant
