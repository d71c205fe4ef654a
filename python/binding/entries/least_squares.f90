!> Callbacks: the residuals and, optionally, their Jacobian and a loss.
subroutine least_squares(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_levenberg_marquardt, only: solve_least_squares
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_residuals
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(least_squares_options) :: options
    type(least_squares_outcome) :: outcome

    call link%open(session, options)
    call link%get("absolute_tolerance", options%absolute_tolerance)
    call link%get("gradient_weights", options%gradient_weights)
    call link%get("accurate_jacobian", options%accurate_jacobian)
    call problem%connect(link, start)
    call link%begin()
    call solve_least_squares(problem, start, options, outcome)
    if (allocated(outcome%residuals)) then
        call problem%restore(outcome%x, outcome%residuals, outcome%jacobian)
    end if
    outcome%calls = outcome%calls + problem%extra_calls
    call problem%finish(outcome)
end subroutine least_squares
