!> Everything that new code needs: problem types, options, outcomes and solvers.
!> Every name that this module uses, it exports.
module thalweg
    use thalweg_kinds, only: dp, infinity
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_levenberg_marquardt, only: solve_least_squares
    use thalweg_observer, only: observer, progress
    use thalweg_options, only: automatic, basic_options, solver_options, unlimited
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem, residual_problem
    use thalweg_quasi_newton, only: minimize_quasi_newton, quasi_newton_options, &
        quasi_newton_outcome
    use thalweg_status, only: status_evaluation_limit, status_false_convergence, &
        status_gradient_limit, status_hessian_limit, status_infeasible, status_invalid_input, &
        status_iteration_limit, status_no_progress, status_nonconvex, status_not_finite, &
        status_numerical_failure, status_optimal, status_out_of_memory, &
        status_reduction_converged, status_rounding_limit, status_slow_progress, &
        status_step_converged, status_stopped, status_time_limit, status_unbounded, &
        status_value_converged
    implicit none
    public
end module thalweg
