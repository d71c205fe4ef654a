!> Callbacks: the function and, optionally, its gradient.
subroutine quasi_newton(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_objective
    use thalweg_quasi_newton, only: minimize_quasi_newton, quasi_newton_options, &
        quasi_newton_outcome
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_objective) :: problem
    type(quasi_newton_options) :: options
    type(quasi_newton_outcome) :: outcome

    call link%open(session, options)
    call link%get("hessian_from_value", options%hessian_from_value)
    call problem%connect(link)
    call link%begin()
    call minimize_quasi_newton(problem, start, options, outcome)
    call problem%finish(outcome)
    if (allocated(outcome%factor)) then
        call link%put("hess", outcome%hessian())
        call link%put("hess_inv", outcome%inverse_hessian())
    end if
end subroutine quasi_newton
