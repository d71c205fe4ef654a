!> Everything that new code needs: problem types, options, outcomes and solvers.
!> Every name that this module uses, it exports.
module thalweg
    use thalweg_barrier, only: minimize_interior_point
    use thalweg_barrier_types, only: interior_point_options, interior_point_outcome
    use thalweg_checker, only: check_good, check_gradient, check_hessian, check_jacobian, &
        check_outcome, check_poor, check_unresolved, check_zero
    use thalweg_conflict, only: conflict_options, conflict_outcome, find_conflict
    use thalweg_conjugate_gradient, only: conjugate_gradient_options, conjugate_gradient_outcome, &
        minimize_conjugate_gradient
    use thalweg_constrained_fit, only: solve_constrained_fit
    use thalweg_constrained_fit_state, only: constrained_fit_options, constrained_fit_outcome
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_constrained_source, only: central_rule, fitted_steps, forward_rule, &
        sixth_order_rule
    use thalweg_covariance, only: covariance_estimate, estimate_covariance
    use thalweg_curve_fit, only: fit_curve
    use thalweg_data_problem, only: data_problem
    use thalweg_feasible_point, only: feasible_point_options, feasible_point_outcome, &
        minimize_feasible_point
    use thalweg_fit_model, only: curve_model, fit_model, fitted_model
    use thalweg_fit_profile, only: profile_fit
    use thalweg_fixed_differences, only: central_gradient, difference_outcome, forward_gradient, &
        forward_jacobian, hessian_from_gradients, hessian_from_values
    use thalweg_global_search, only: minimize_global
    use thalweg_global_types, only: generation_listener, global_options, global_outcome
    use thalweg_kinds, only: dp, infinity
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome, &
        sparse_least_squares_outcome
    use thalweg_levenberg_marquardt, only: solve_least_squares
    use thalweg_likelihood_errors, only: likelihood_errors, likelihood_outcome
    use thalweg_likelihood_profile, only: profile_likelihood
    use thalweg_limited_memory, only: limited_memory_options, limited_memory_outcome, &
        minimize_limited_memory
    use thalweg_line, only: univariate_options, univariate_outcome
    use thalweg_linear_least_squares, only: solve_linear_least_squares
    use thalweg_linear_rows, only: among_equations, constraint_report, linear_constraints, &
        no_conflict, with_bounds, with_inequalities
    use thalweg_linear_types, only: at_zero, dual_steepest_edge, in_basis, linear_program, &
        primal_least_cost, primal_steepest_edge, simplex_options, simplex_outcome, basis_at_lower &
        => at_lower, basis_at_upper => at_upper
    use thalweg_lockstep, only: batch_outcome, batch_problem, fit_in_lockstep
    use thalweg_losses, only: loss_arctan, loss_cauchy, loss_huber, loss_linear, loss_poisson, &
        loss_soft_l1, loss_supplied
    use thalweg_model_based, only: minimize_model_based
    use thalweg_model_based_types, only: model_based_options, model_based_outcome
    use thalweg_newton, only: minimize_newton, newton_options, newton_outcome
    use thalweg_nonlinear_program, only: hessian_product_problem, sparse_constrained_problem
    use thalweg_observer, only: observer, progress
    use thalweg_options, only: automatic, basic_options, solver_options, unlimited
    use thalweg_outcome, only: solver_outcome
    use thalweg_polytope_search, only: minimize_polytope
    use thalweg_polytope_types, only: polytope_options, polytope_outcome
    use thalweg_problems, only: objective_problem, residual_problem
    use thalweg_profile, only: end_at_bound, end_at_edge, end_at_level, end_in_doubt, end_open, &
        profile_options, profile_outcome
    use thalweg_propagation, only: propagate_errors, propagation_outcome
    use thalweg_qp_constraints, only: inactive, at_lower, at_upper
    use thalweg_qp_series, only: qp_series
    use thalweg_qp_solver, only: qp_solver
    use thalweg_qp_types, only: qp_options, qp_outcome, quadratic_program, &
        sparse_quadratic_program
    use thalweg_quadratic, only: solve_quadratic_program
    use thalweg_quantiles, only: critical_value, known_errors
    use thalweg_quasi_newton, only: minimize_quasi_newton, quasi_newton_options, &
        quasi_newton_outcome
    use thalweg_ranging, only: find_ranges, ranging_outcome
    use thalweg_root_scalar, only: find_bracketed_root, find_root_from_guess
    use thalweg_root_system, only: solve_equations
    use thalweg_root_types, only: root_options, root_outcome, scalar_root_options, &
        scalar_root_outcome
    use thalweg_shared_fit, only: fit_shared, reduce_set, reduced_fit, shared_outcome, &
        shared_problem
    use thalweg_simplex, only: solve_linear_program
    use thalweg_slope_search, only: minimize_with_slope
    use thalweg_sparse_covariance, only: estimate_variances
    use thalweg_sparse_fit, only: robust_loss, solve_sparse_least_squares
    use thalweg_sparse_ldl, only: sparse_ldl
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_problem, only: sparse_residual_problem
    use thalweg_sparse_quadratic, only: solve_quadratic_program
    use thalweg_sqp, only: minimize_sqp
    use thalweg_sqp_journal, only: sqp_journal
    use thalweg_sqp_types, only: sqp_options, sqp_outcome
    use thalweg_starting_points, only: starting_points
    use thalweg_status, only: status_evaluation_limit, status_false_convergence, &
        status_gradient_limit, status_hessian_limit, status_infeasible, status_invalid_input, &
        status_iteration_limit, status_no_progress, status_nonconvex, status_not_finite, &
        status_numerical_failure, status_optimal, status_out_of_memory, &
        status_reduction_converged, status_rounding_limit, status_slow_progress, &
        status_step_converged, status_stopped, status_time_limit, status_unbounded, &
        status_value_converged
    use thalweg_truncated_newton, only: minimize_truncated_newton, truncated_newton_outcome
    use thalweg_value_search, only: minimize_from_guess, minimize_in_interval
    use thalweg_weak_signal, only: fit_unless_noise
    implicit none
    public
end module thalweg
