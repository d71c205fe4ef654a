!> The problem comes as for the simplex entry. Options: "basis", and "reduced_costs" with the duals.
subroutine ranging(session, n, form, m, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_types, only: linear_program
    use thalweg_link, only: python_link
    use thalweg_options, only: basic_options
    use thalweg_python_matrices, only: take_matrix
    use thalweg_ranging, only: find_ranges, ranging_outcome
    use thalweg_simplex_arguments, only: take_vectors
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: form, m, n, nplaces, nrows, nvalues
    integer, intent(in) :: places(nplaces), rows(nrows)
    real(dp), intent(in) :: values(nvalues)
    type(python_link), target :: link
    type(linear_program) :: problem
    type(basic_options) :: options
    type(ranging_outcome) :: outcome
    integer, allocatable :: basis(:)
    real(dp), allocatable :: reduced_costs(:)

    call link%open(session, options)
    call link%get("basis", basis)
    call link%get("reduced_costs", reduced_costs)
    call take_vectors(link, problem)
    call take_matrix(form, m, n, places, rows, values, problem%matrix, outcome)
    call link%begin()
    if (outcome%running() .and. allocated(basis) .and. allocated(reduced_costs)) then
        call find_ranges(problem, basis, reduced_costs, options, outcome)
    end if
    call link%finish(outcome)
    if (.not. outcome%succeeded()) return
    call link%put("cost", outcome%cost)
    call link%put("rhs", outcome%rhs)
end subroutine ranging

!> Options: "basis" and "irreducible".
subroutine conflict(session, n, form, m, nplaces, places, nrows, rows, nvalues, values)
    use thalweg_conflict, only: conflict_options, conflict_outcome, find_conflict
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_types, only: linear_program
    use thalweg_link, only: python_link
    use thalweg_python_matrices, only: take_matrix
    use thalweg_simplex_arguments, only: take_vectors
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: form, m, n, nplaces, nrows, nvalues
    integer, intent(in) :: places(nplaces), rows(nrows)
    real(dp), intent(in) :: values(nvalues)
    type(python_link), target :: link
    type(linear_program) :: problem
    type(conflict_options) :: options
    type(conflict_outcome) :: outcome
    integer, allocatable :: members(:)
    integer :: stat

    call link%open(session, options)
    call link%get("basis", options%basis)
    call link%get("irreducible", options%irreducible)
    call take_vectors(link, problem)
    call take_matrix(form, m, n, places, rows, values, problem%matrix, outcome)
    allocate (members(n + m), stat=stat)
    call outcome%check_allocation(stat)
    call link%begin()
    if (outcome%running()) call find_conflict(problem, options, outcome)
    call link%finish(outcome)
    if (.not. outcome%succeeded()) return
    members(:) = merge(1, 0, outcome%members)
    call link%put("members", members)
end subroutine conflict
