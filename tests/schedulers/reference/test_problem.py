"""The surrogates of Algorithm 1: tight at their point, on the safe side elsewhere."""

from collections import Counter

import numpy as np
import pytest

from netsim import Allocation, Frame
from schedulers.link.judging import carried_bits
from schedulers.reference.convex import Subproblem
from schedulers.reference.problem import Point, Problem, fractionality, fractionality_tangent

FRAME = Frame(
    gains=np.random.default_rng(0).exponential(30, (3, 5)),
    slots=3,
    power_w=15,
    bits=[3, 5, 8],
    deadline_slots=[1, 2, 3],
    error_target=[1e-3, 1e-5, 1e-7],
    weights=[1, 0.5, 0.8],
)


@pytest.fixture(params=[True, False], ids=["tightened", "printed"])
def problem(request):
    return Problem.of(FRAME, FRAME.bits, perspective=request.param)


def points(problem, count):
    rng, entries = np.random.default_rng(1), len(problem.k)
    return [
        Point(rng.uniform(0.01, 1, entries), 10 ** rng.uniform(-3, 1, entries))
        for _ in range(count)
    ]


def value(problem, tangent, point):
    return tangent.constant + problem.per_user(tangent.by_s * point.s + tangent.by_p * point.p_bar)


def test_at_binary_s_both_formulations_are_the_true_rate(problem):
    owner = np.array([[0, 1, 2], [0, 2, 2], [1, 1, 2], [0, 1, 2], [2, 1, -1]])
    power_w = np.random.default_rng(2).uniform(0.5, 1.5, owner.shape)
    s = (owner[problem.m, problem.n] == problem.k).astype(float)
    point = Point(s, s * power_w[problem.m, problem.n] / problem.unit_w)
    truth = carried_bits(FRAME, Allocation(owner, power_w, FRAME.bits))
    assert truth.min() > 0
    assert problem.psi(point) == pytest.approx(truth)
    assert value(problem, problem.backoff_tangent(point), point) == pytest.approx(
        problem.backoff(point)
    )


def test_the_surrogate_rate_is_tight_at_its_point_and_a_lower_bound_elsewhere(problem):
    sample = points(problem, 20)
    nothing = Point(0 * problem.g, 0 * problem.g)
    for at in [*sample, nothing]:
        tangent = problem.backoff_tangent(at)
        if at is not nothing:
            assert problem.capacity(at) - value(problem, tangent, at) == pytest.approx(
                problem.psi(at)
            )
        for other in sample:
            surrogate = problem.capacity(other) - value(problem, tangent, other)
            assert np.all(surrogate <= problem.psi(other) + 1e-9)


def test_the_surrogate_penalty_is_tight_at_its_point_and_never_too_small(problem):
    sample = [point.s for point in points(problem, 20)]
    for at in sample:
        constant, gradient = fractionality_tangent(at)
        assert constant + gradient @ at == pytest.approx(fractionality(at))
        assert all(constant + gradient @ s >= fractionality(s) - 1e-9 for s in sample)


def test_gradients_match_finite_differences(problem):
    s, p_bar = point = points(problem, 1)[0]
    tangent, h = problem.backoff_tangent(point), 1e-7

    def slope(function, entry):
        step = h * (np.arange(len(s)) == entry)
        return np.sum(function(step) - function(-step)) / (2 * h)

    for function, gradient in [
        (lambda step: problem.backoff(Point(s + step, p_bar)), tangent.by_s),
        (lambda step: problem.backoff(Point(s, p_bar + step)), tangent.by_p),
        (lambda step: fractionality(s + step), fractionality_tangent(s)[1]),
    ]:
        differences = [slope(function, entry) for entry in range(len(s))]
        assert differences == pytest.approx(gradient, rel=1e-4, abs=1e-6)


def test_cvxpy_minimises_that_very_surrogate(problem):
    start, beta = problem.even_start(), 0.3
    subproblem = Subproblem(problem, slack_penalty=1000)
    end = subproblem.solve(start, beta, Counter())
    rates = problem.capacity(end) - value(problem, problem.backoff_tangent(start), end)
    cost = -problem.w @ rates + beta * fractionality_tangent(start.s)[1] @ end.s
    assert np.all(rates >= FRAME.bits)
    assert subproblem.program.value == pytest.approx(cost, abs=1e-3)
