!> Callbacks: the function, two that are unused, and then each block's function and Jacobian.
subroutine model_based(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_model_based, only: minimize_model_based
    use thalweg_model_based_types, only: model_based_options, model_based_outcome
    use thalweg_python_constraints, only: put_multipliers
    use thalweg_python_nonlinear, only: python_constrained
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_constrained), target :: problem
    type(model_based_options) :: options
    type(model_based_outcome) :: outcome

    call link%open(session, options)
    call link%get("final_radius", options%final_radius)
    call link%get("absolute_tolerance", options%absolute_tolerance)
    call link%get("feasibility_tolerance", options%feasibility_tolerance)
    call problem%connect(link, start, outcome)
    call link%begin()
    if (outcome%running()) call minimize_model_based(problem, start, options, outcome)
    call link%finish(outcome)
    if (.not. allocated(outcome%constraints)) return
    call link%put("jac", outcome%gradient)
    call link%put("hess", outcome%hessian)
    call link%put("optimality", outcome%optimality)
    call link%put("radius", outcome%radius)
    call link%put("_points", outcome%points)
    call link%put("_values", outcome%values)
    if (size(problem%blocks) == 0) return
    call put_multipliers(link, outcome%multipliers, problem%constraint_lower, &
        problem%constraint_upper, problem%blocks%last)
    call link%put("bound_multipliers", outcome%bound_multipliers)
    call link%put("constr", outcome%constraints)
    call link%put("constr_nfev", outcome%constraint_calls)
    call link%put("maxcv", outcome%violation)
end subroutine model_based
