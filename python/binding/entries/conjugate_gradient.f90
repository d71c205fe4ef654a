!> Callbacks: the function and, optionally, its gradient.
subroutine conjugate_gradient(session, n, start)
    use thalweg_conjugate_gradient, only: conjugate_gradient_options, conjugate_gradient_outcome, &
        minimize_conjugate_gradient
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_objective
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_objective) :: problem
    type(conjugate_gradient_options) :: options
    type(conjugate_gradient_outcome) :: outcome

    call link%open(session, options)
    call link%get("expected_reduction", options%expected_reduction)
    call link%get("squares_tolerance", options%squares_tolerance)
    call problem%connect(link)
    call link%begin()
    call minimize_conjugate_gradient(problem, start, options, outcome)
    call problem%finish(outcome)
end subroutine conjugate_gradient
