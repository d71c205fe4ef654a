!> Callbacks: the residuals and, optionally, their Jacobian. The option "may_be_sparse" is as for
!> least_squares.
subroutine root_system(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_residuals
    use thalweg_root_system, only: solve_equations
    use thalweg_root_types, only: root_options, root_outcome
    use thalweg_status, only: status_stopped
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(root_options) :: options
    type(root_outcome) :: outcome
    real(dp), allocatable :: rows(:)
    integer(int64) :: first
    integer :: j, stat

    call link%open(session, options)
    call link%get("absolute_tolerance", options%absolute_tolerance)
    call link%get("radius_factor", options%radius_factor)
    call link%get("lower_bandwidth", options%lower_bandwidth)
    call link%get("upper_bandwidth", options%upper_bandwidth)
    call link%get("escapes", options%escapes)
    call problem%connect(link, start)
    if (problem%has_sparse_jacobian(start)) then
        call link%put("reason", status_stopped)
        return
    end if
    call link%begin()
    call solve_equations(problem, start, options, outcome)
    call link%finish(outcome)
    call link%put("njev", outcome%gradients)
    if (allocated(outcome%residuals)) call link%put("fun", outcome%residuals)
    if (.not. allocated(outcome%q)) return

    ! As in SciPy's results: Q transposed, R packed by rows, and Q'f.
    allocate (rows(int(n, int64)*(n + 1)/2), stat=stat)
    call link%check_allocation(stat)
    if (stat /= 0) return
    first = 1
    do j = 1, n
        rows(first:first + n - j) = outcome%l(j:, j)
        first = first + n - j + 1
    end do
    call link%put("r", rows)
    outcome%l(:, :) = transpose(outcome%q)
    call link%put("fjac", outcome%l)
    do j = 1, n
        rows(j) = dot_product(outcome%q(:, j), outcome%residuals)
    end do
    call link%put("qtf", rows(:n))
end subroutine root_system

!> Callbacks: the function and, optionally, two derivatives. The bracket is from a to b, unless b is
!> NaN, which makes a guess of a.
subroutine root_scalar(session, a, b)
    use thalweg_kinds, only: dp, int64, is_nan
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_objective
    use thalweg_root_scalar, only: find_bracketed_root, find_root_from_guess
    use thalweg_root_types, only: scalar_root_options, scalar_root_outcome
    implicit none
    integer(int64), intent(in) :: session
    real(dp), intent(in) :: a, b
    type(python_link), target :: link
    type(python_objective) :: problem
    type(scalar_root_options) :: options
    type(scalar_root_outcome) :: outcome
    real(dp), allocatable :: x(:)

    call link%open(session, options)
    call link%get("absolute_tolerance", options%absolute_tolerance)
    call link%get("first_step", options%first_step)
    call problem%connect(link)
    call link%begin()
    if (is_nan(b)) then
        call find_root_from_guess(problem, a, options, outcome)
    else
        call find_bracketed_root(problem, a, b, options, outcome)
    end if
    ! The result's x is a number, not the vector that finish() would put.
    call move_alloc(outcome%x, x)
    call link%finish(outcome)
    if (allocated(x)) call link%put("x", x(1))
    if (problem%has_gradient) call link%put("njev", outcome%gradients + outcome%hessians)
end subroutine root_scalar
