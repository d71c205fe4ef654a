!> Callbacks: the residuals and, optionally, their Jacobian and a loss. With the option
!> "may_be_sparse", a Jacobian that is sparse or an operator is put, and nothing is solved.
subroutine least_squares(session, n, start)
    use thalweg_data_problem, only: restore_outcome
    use thalweg_kinds, only: dp, int64
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_levenberg_marquardt, only: solve_least_squares
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_residuals
    use thalweg_status, only: status_stopped
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(least_squares_options) :: options
    type(least_squares_outcome) :: outcome
    real(dp), allocatable :: given(:)
    integer :: k, stat

    call link%open(session, options)
    call link%get("absolute_tolerance", options%absolute_tolerance)
    call link%get("residual_weights", options%residual_weights)
    call link%get("accurate_jacobian", options%accurate_jacobian)
    call problem%connect(link, start)
    if (problem%has_sparse_jacobian(start)) then
        call link%put("reason", status_stopped)
        return
    end if
    ! Only now is m known. A short array of weights goes on as it ends.
    if (allocated(options%residual_weights) .and. problem%m > 0) then
        call move_alloc(options%residual_weights, given)
        allocate (options%residual_weights(problem%m), source=given(size(given)), stat=stat)
        call link%check_allocation(stat)
        k = min(size(given), problem%m)
        if (stat == 0) options%residual_weights(:k) = given(:k)
    end if
    call link%begin()
    call solve_least_squares(problem, start, options, outcome)
    call restore_outcome(problem, outcome)
    call problem%finish(outcome)
end subroutine least_squares
