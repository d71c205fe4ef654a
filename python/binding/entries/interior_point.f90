!> The matrix has a row for each constraint: its values if it is linear, or its pattern if it is
!> differenced. It comes as the matrix of the simplex entry does.
subroutine interior_point(session, n, start, form, m, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_barrier, only: minimize_interior_point
    use thalweg_barrier_types, only: interior_point_options, interior_point_outcome
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_constraints, only: put_multipliers
    use thalweg_python_matrices, only: take_matrix
    use thalweg_python_sparse_program, only: python_sparse_program
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n, form, m, nplaces, nrows, nvalues
    integer, intent(in) :: places(nplaces), rows(nrows)
    real(dp), intent(in) :: start(n), values(nvalues)
    type(python_link), target :: link
    type(python_sparse_program), target :: problem
    type(interior_point_options) :: options
    type(interior_point_outcome), target :: outcome
    type(sparse_matrix) :: a
    integer :: stat

    call link%open(session, options)
    call link%get("feasibility_tolerance", options%feasibility_tolerance)
    call link%get("initial_barrier", options%initial_barrier)
    call link%get("memory", options%memory)
    call link%get("multipliers", options%multipliers)
    call link%get("bound_multipliers", options%bound_multipliers)
    call take_matrix(form, m, n, places, rows, values, a, outcome)
    stat = 0
    if (outcome%running()) call problem%pattern%transpose_of(a, stat)
    call outcome%check_allocation(stat)
    call problem%connect(link, outcome)
    call link%begin()
    if (outcome%running()) call minimize_interior_point(problem, start, options, outcome)
    call link%finish(outcome)
    if (.not. allocated(outcome%constraints)) return
    call link%put("jac", outcome%gradient)
    call link%put("njev", outcome%gradients)
    call link%put("nhev", outcome%hessians)
    call put_multipliers(link, outcome%multipliers, problem%constraint_lower, &
        problem%constraint_upper, problem%ends(1:))
    call link%put("bound_multipliers", outcome%bound_multipliers)
    call link%put("constr", outcome%constraints)
    call link%put("constr_nfev", outcome%constraint_calls)
    call link%put("maxcv", outcome%violation)
    call link%put("optimality", outcome%optimality)
    call link%put("factorizations", outcome%factorizations)
    call link%put("_used_secants", outcome%used_secants)
end subroutine interior_point

!> Callbacks: the function, its gradient or none, and the product with its Hessian.
subroutine truncated_newton(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_options, only: solver_options
    use thalweg_python_sparse_program, only: python_products
    use thalweg_truncated_newton, only: minimize_truncated_newton, truncated_newton_outcome
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_products) :: problem
    type(solver_options) :: options
    type(truncated_newton_outcome) :: outcome
    integer :: stat

    call link%open(session, options)
    problem%link => link
    call link%describe(problem)
    problem%has_gradient = link%has_callback(1)
    allocate (problem%argument(2*n), stat=stat)
    call outcome%check_allocation(stat)
    call link%begin()
    if (outcome%running()) call minimize_truncated_newton(problem, start, options, outcome)
    call link%finish(outcome)
    if (.not. allocated(outcome%gradient)) return
    call link%put("jac", outcome%gradient)
    call link%put("njev", outcome%gradients)
    call link%put("nhev", outcome%hessians)
    call link%put("optimality", outcome%optimality)
end subroutine truncated_newton
