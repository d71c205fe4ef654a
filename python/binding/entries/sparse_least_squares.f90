!> The matrix is the pattern, if there is no Jacobian. Here and below it comes as the matrix of
!> the simplex entry does.
subroutine sparse_fit(session, n, start, form, m, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_kinds, only: dp, int64
    use thalweg_least_squares_types, only: least_squares_options, sparse_least_squares_outcome
    use thalweg_link, only: python_link
    use thalweg_python_matrices, only: put_matrix, take_matrix
    use thalweg_python_sparse_fit, only: put_sparse_outcome, python_loss, python_sparse_residuals
    use thalweg_sparse_fit, only: solve_sparse_least_squares
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n, form, m, nplaces, nrows, nvalues
    integer, intent(in) :: places(nplaces), rows(nrows)
    real(dp), intent(in) :: start(n), values(nvalues)
    type(python_link), target :: link
    type(python_sparse_residuals) :: problem
    type(python_loss) :: loss
    type(least_squares_options) :: options
    type(sparse_least_squares_outcome) :: outcome

    call link%open(session, options)
    call problem%connect(link, start, loss)
    if (.not. problem%has_jacobian) then
        problem%by_rows = .false.
        call take_matrix(form, m, n, places, rows, values, problem%pattern, outcome)
    end if
    call link%begin()
    if (outcome%running()) call solve_sparse_least_squares(problem, start, options, outcome, loss)
    call put_sparse_outcome(link, outcome)
    call put_matrix(link, "_jac", outcome%jacobian_rows)
end subroutine sparse_fit

!> Options: "b", "lower" and "upper".
subroutine linear_fit(session, n, form, m, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_kinds, only: dp, int64
    use thalweg_least_squares_types, only: least_squares_options, sparse_least_squares_outcome
    use thalweg_linear_least_squares, only: solve_linear_least_squares
    use thalweg_link, only: python_link
    use thalweg_python_matrices, only: take_matrix
    use thalweg_python_sparse_fit, only: put_sparse_outcome
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n, form, m, nplaces, nrows, nvalues
    integer, intent(in) :: places(nplaces), rows(nrows)
    real(dp), intent(in) :: values(nvalues)
    type(python_link), target :: link
    type(sparse_matrix) :: a
    type(least_squares_options) :: options
    type(sparse_least_squares_outcome) :: outcome
    real(dp), allocatable :: b(:), lower(:), upper(:)

    call link%open(session, options)
    call link%get("b", b)
    call link%get("lower", lower)
    call link%get("upper", upper)
    call take_matrix(form, m, n, places, rows, values, a, outcome)
    call link%begin()
    if (outcome%running() .and. .not. link%is_interrupted()) then
        call solve_linear_least_squares(a, b, options, outcome, lower, upper)
    end if
    call put_sparse_outcome(link, outcome)
end subroutine linear_fit

!> Options: "lower" and "upper".
subroutine dense_linear_fit(session, m, n, a, b)
    use thalweg_kinds, only: dp, int64
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_linear_least_squares, only: solve_linear_least_squares
    use thalweg_link, only: python_link
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: m, n
    real(dp), intent(in) :: a(m, n), b(m)
    type(python_link), target :: link
    type(least_squares_options) :: options
    type(least_squares_outcome) :: outcome
    real(dp), allocatable :: lower(:), upper(:)

    call link%open(session, options)
    call link%get("lower", lower)
    call link%get("upper", upper)
    call link%begin()
    call solve_linear_least_squares(a, b, options, outcome, lower, upper)
    call link%finish(outcome)
    call link%put("cost", outcome%value)
    call link%put("optimality", outcome%optimality)
    if (allocated(outcome%residuals)) call link%put("fun", outcome%residuals)
end subroutine dense_linear_fit

!> The matrix is the transpose of a Jacobian, by columns, sorted and without repeated entries.
subroutine sparse_variances(session, n, held, whole, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_outcome, only: solver_outcome
    use thalweg_python_matrices, only: by_columns, take_matrix
    use thalweg_sparse_covariance, only: estimate_variances
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n, nplaces, nrows, nvalues
    logical, intent(in) :: held(n), whole
    integer, intent(in) :: places(nplaces), rows(nrows)
    real(dp), intent(in) :: values(nvalues)
    type(python_link), target :: link
    type(sparse_matrix) :: a
    type(solver_outcome) :: outcome
    real(dp), allocatable :: variances(:), matrix(:, :)
    integer :: determined, stat

    call link%open(session)
    allocate (variances(n), stat=stat)
    if (stat == 0 .and. whole) allocate (matrix(n, n), stat=stat)
    call outcome%check_allocation(stat)
    call take_matrix(by_columns, n, nplaces - 1, places, rows, values, a, outcome)
    call link%begin()
    if (outcome%running()) then
        call estimate_variances(a, held, variances, determined, outcome, matrix)
    end if
    call link%finish(outcome)
    if (.not. outcome%succeeded()) return
    call link%put("rank", determined)
    call link%put("variances", variances)
    if (whole) call link%put("matrix", matrix)
end subroutine sparse_variances
