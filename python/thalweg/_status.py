"""Why a solver ended. The numbers are those of fortran/core/status.f90."""

from enum import IntEnum


class Reason(IntEnum):
    """The `reason` of a `Result`. Unlike `status`, it means the same for every solver."""

    OPTIMAL = 1
    VALUE_CONVERGED = 2
    STEP_CONVERGED = 3
    REDUCTION_CONVERGED = 4
    ROUNDING_LIMIT = 5

    ITERATION_LIMIT = 10
    EVALUATION_LIMIT = 11
    GRADIENT_LIMIT = 12
    HESSIAN_LIMIT = 13
    TIME_LIMIT = 14
    STOPPED = 15

    NO_PROGRESS = 20
    SLOW_PROGRESS = 21
    FALSE_CONVERGENCE = 22
    UNBOUNDED = 23
    INFEASIBLE = 24
    NONCONVEX = 25
    NUMERICAL_FAILURE = 26

    INVALID_INPUT = 30
    NOT_FINITE = 31
    OUT_OF_MEMORY = 32
