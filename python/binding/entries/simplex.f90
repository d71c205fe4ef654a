!> The matrix comes in one of three forms, with indices from 0. By columns, `places` has the n + 1
!> starts; by entries, it has the column of each; and a dense matrix is `values`, in C's order.
!> The costs and the bounds are options.
subroutine simplex(session, n, form, m, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_types, only: linear_program, simplex_options, simplex_outcome
    use thalweg_link, only: python_link
    use thalweg_python_matrices, only: take_matrix
    use thalweg_simplex, only: solve_linear_program
    use thalweg_simplex_arguments, only: take_options, take_vectors
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: form, m, n, nplaces, nrows, nvalues
    integer, intent(in) :: places(nplaces), rows(nrows)
    real(dp), intent(in) :: values(nvalues)
    type(python_link), target :: link
    type(linear_program) :: problem
    type(simplex_options) :: options
    type(simplex_outcome) :: outcome

    call link%open(session, options)
    call take_options(link, options)
    call take_vectors(link, problem)
    call take_matrix(form, m, n, places, rows, values, problem%matrix, outcome)
    call link%begin()
    if (outcome%running()) call solve_linear_program(problem, options, outcome)
    call link%finish(outcome)
    if (.not. allocated(outcome%x)) return
    call link%put("duals", outcome%duals)
    call link%put("reduced_costs", outcome%reduced_costs)
    call link%put("row_values", outcome%row_values)
    call link%put("basis", outcome%basis)
    call link%put("maxcv", outcome%violation)
    call link%put("optimality", outcome%optimality)
end subroutine simplex

!> Whether every bound is `absent` or less than `limit` in magnitude. NumPy would take longer to say
!> than a small problem takes to solve, and so it would with the next question.
subroutine are_plain_bounds(n, bounds, absent, limit, plain)
    use thalweg_kinds, only: dp
    implicit none
    integer, intent(in) :: n
    real(dp), intent(in) :: bounds(n), absent, limit
    logical, intent(out) :: plain

    plain = all(abs(bounds) < limit .or. bounds == absent)
end subroutine are_plain_bounds

!> Whether every index is at least 0 and less than `limit`.
subroutine are_in_range(n, indices, limit, within)
    use thalweg_kinds, only: int64
    implicit none
    integer, intent(in) :: n, limit
    integer(int64), intent(in) :: indices(n)
    logical, intent(out) :: within

    within = all(indices >= 0 .and. indices < limit)
end subroutine are_in_range
