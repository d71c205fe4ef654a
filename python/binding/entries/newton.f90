!> Callbacks: the function and, optionally, its gradient and its Hessian.
subroutine newton(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_newton, only: minimize_newton, newton_options, newton_outcome
    use thalweg_python_problems, only: python_objective
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_objective) :: problem
    type(newton_options) :: options
    type(newton_outcome) :: outcome

    call link%open(session, options)
    call link%get("max_radius", options%max_radius)
    call problem%connect(link)
    call link%begin()
    call minimize_newton(problem, start, options, outcome)
    call problem%finish(outcome)
    call link%put("njev", outcome%gradients + outcome%difference_gradients)
    call link%put("nhev", outcome%hessians)
    if (allocated(outcome%hessian)) call link%put("hess", outcome%hessian)
end subroutine newton
