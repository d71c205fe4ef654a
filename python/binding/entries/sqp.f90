!> Callbacks: the function, its gradient, a printer, and then each block's function and Jacobian.
subroutine sqp(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_constraints, only: put_multipliers
    use thalweg_python_nonlinear, only: python_constrained, python_journal
    use thalweg_sqp, only: minimize_sqp
    use thalweg_sqp_types, only: sqp_options, sqp_outcome
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_constrained), target :: problem
    type(python_journal), target :: journal
    type(sqp_options) :: options
    type(sqp_outcome) :: outcome
    logical :: for_imsl

    call link%open(session, options)
    for_imsl = .false.
    call link%get("for_imsl", for_imsl)
    call link%get("feasibility_tolerance", options%feasibility_tolerance)
    if (for_imsl) then
        call link%get("safe_violation", options%safe_violation)
        call link%get("binding_distance", options%binding_distance)
        call link%get("multiplier_tolerance", options%multiplier_tolerance)
        call link%get("gradient_precision", options%gradient_precision)
        call link%get("max_objective_scaling", options%max_objective_scaling)
        call link%get("difference_rule", options%difference_rule)
        call link%get("bound_overstep", options%bound_overstep)
        call link%get("journal_level", journal%level)
        journal%problem => problem
        if (journal%level > 0) options%journal => journal
    end if
    call problem%connect(link, start, outcome)
    call link%begin()
    if (outcome%running()) call minimize_sqp(problem, start, options, outcome)
    call link%finish(outcome)
    if (.not. allocated(outcome%constraints)) return
    call link%put("jac", outcome%gradient)
    call link%put("njev", outcome%gradients)
    call put_multipliers(link, outcome%multipliers, problem%constraint_lower, &
        problem%constraint_upper, problem%blocks%last)
    call link%put("bound_multipliers", outcome%bound_multipliers)
    call link%put("constr", outcome%constraints)
    call link%put("constr_nfev", outcome%constraint_calls)
    call link%put("maxcv", outcome%violation)
    call link%put("optimality", outcome%optimality)
end subroutine sqp
