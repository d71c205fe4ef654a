!> Callbacks: the function and, optionally, its gradient.
subroutine quasi_newton(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_objective
    use thalweg_quasi_newton, only: minimize_quasi_newton, quasi_newton_options, &
        quasi_newton_outcome
    use thalweg_triangular, only: square_lower
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_objective) :: problem
    type(quasi_newton_options) :: options
    type(quasi_newton_outcome) :: outcome
    real(dp), allocatable :: square(:, :)
    integer :: stat

    call link%open(session, options)
    call link%get("hessian_from_value", options%hessian_from_value)
    call link%get("first_factor", n, options%first_factor)
    call problem%connect(link)
    call link%begin()
    call minimize_quasi_newton(problem, start, options, outcome)
    call problem%finish(outcome)
    ! These two take time in proportion to n**3, which an interrupt should not wait for.
    if (.not. allocated(outcome%factor)) return
    if (link%is_interrupted()) return
    allocate (square, source=outcome%factor, stat=stat)
    call link%check_allocation(stat)
    if (stat /= 0) return
    call square_lower(square, inverse=.false.)
    call link%put("hess", square)
    deallocate (square)
    if (link%is_interrupted()) return
    call square_lower(outcome%factor, inverse=.true.)
    call link%put("hess_inv", outcome%factor)
end subroutine quasi_newton
