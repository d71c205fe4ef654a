!> Callbacks: m functions and their Jacobian. A gradient and its Hessian are such a pair too.
subroutine check_derivatives(session, n, x)
    use thalweg_checker, only: check_jacobian, check_outcome
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_options, only: solver_options
    use thalweg_python_problems, only: python_residuals
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(solver_options) :: options
    type(check_outcome) :: outcome

    call link%open(session, options)
    call problem%connect(link, x)
    call link%begin()
    call check_jacobian(problem, x, options, outcome)
    call link%finish(outcome)
    if (allocated(outcome%verdicts)) then
        call link%put("fun", outcome%values)
        call link%put("info", outcome%verdicts)
        call link%put("supplied", outcome%supplied)
        call link%put("estimate", outcome%estimates)
        call link%put("error", outcome%errors)
    end if
end subroutine check_derivatives
