!> Callbacks: the function and, optionally, its gradient. The constraints are options.
subroutine feasible_point(session, n, start)
    use thalweg_feasible_point, only: feasible_point_options, feasible_point_outcome, &
        minimize_feasible_point
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_rows, only: linear_constraints
    use thalweg_link, only: python_link
    use thalweg_python_constraints, only: put_report, take_constraints
    use thalweg_python_problems, only: python_objective
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_objective) :: problem
    type(linear_constraints) :: constraints
    type(feasible_point_options) :: options
    type(feasible_point_outcome) :: outcome
    integer, allocatable :: active(:)
    real(dp), allocatable :: multipliers(:)
    logical :: lists_active

    call link%open(session, options)
    lists_active = .false.
    call link%get("lists_active", lists_active)
    call link%get("residual_tolerance", options%residual_tolerance)
    call problem%connect(link)
    call take_constraints(link, n, constraints)
    call link%begin()
    call minimize_feasible_point(problem, constraints, start, options, outcome)
    call link%finish(outcome)
    call link%put("njev", outcome%gradients)
    call link%put("optimality", outcome%optimality)
    if (allocated(outcome%gradient)) call link%put("jac", outcome%gradient)
    call put_report(link, constraints, outcome%constraints)
    if (lists_active .and. allocated(outcome%constraints%sides)) then
        call outcome%constraints%list_active(active, multipliers)
        call link%check_allocation(merge(0, 1, allocated(multipliers)))
        if (.not. allocated(multipliers)) return
        active(:) = active - 1
        call link%put("nact", size(active))
        call link%put("iact", active)
        call link%put("alamda", multipliers)
    end if
end subroutine feasible_point

!> Callbacks: the residuals and, optionally, their Jacobian. The constraints are options.
subroutine constrained_fit(session, n, start)
    use thalweg_constrained_fit, only: constrained_fit_options, constrained_fit_outcome, &
        first_point, solve_constrained_fit
    use thalweg_data_problem, only: restore_outcome
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_rows, only: linear_constraints
    use thalweg_link, only: python_link
    use thalweg_python_constraints, only: put_report, take_constraints
    use thalweg_python_problems, only: python_residuals
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(linear_constraints) :: constraints
    type(constrained_fit_options) :: options
    type(constrained_fit_outcome) :: outcome
    real(dp), allocatable :: first(:)
    integer :: stat

    call link%open(session, options)
    call link%get("absolute_tolerance", options%absolute_tolerance)
    call link%get("accurate_jacobian", options%accurate_jacobian)
    call link%get("max_terms", options%max_terms)
    call link%get("nearness_tolerance", options%nearness_tolerance)
    call link%get("max_condition", options%max_condition)
    call link%get("absolute_step_tolerance", options%absolute_step_tolerance)
    call link%get("prediction_tolerance", options%prediction_tolerance)
    call take_constraints(link, n, constraints)
    call link%describe(problem)
    allocate (first(n), stat=stat)
    call link%check_allocation(stat)
    if (stat /= 0) return
    call first_point(problem, constraints, start, options, first)
    call problem%connect(link, first)
    call link%begin()
    call solve_constrained_fit(problem, constraints, start, options, outcome)
    call restore_outcome(problem, outcome)
    call problem%finish(outcome)
    call link%put("_absolute_step", outcome%absolute_step)
    call put_report(link, constraints, outcome%constraints)
    if (allocated(outcome%constraints%sides)) call link%put("_sides", outcome%constraints%sides)
end subroutine constrained_fit
