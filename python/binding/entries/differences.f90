!> Derivatives of the first or second order. Callback: the function. The option "known" is its
!> value at x.
subroutine objective_differences(session, n, x, order, central)
    use thalweg_fixed_differences, only: central_gradient, difference_outcome, forward_gradient, &
        hessian_from_values
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_options, only: solver_options
    use thalweg_python_problems, only: python_objective
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n, order
    real(dp), intent(in) :: x(n)
    logical, intent(in) :: central
    type(python_link), target :: link
    type(python_objective) :: problem
    type(solver_options) :: options
    type(difference_outcome) :: outcome
    real(dp), allocatable :: known(:), known_value

    call link%open(session, options)
    call link%get("known", known)
    if (allocated(known)) known_value = known(1)
    call problem%connect(link)
    call link%begin()
    if (order == 2) then
        call hessian_from_values(problem, x, options, outcome, known_value)
    else if (central) then
        call central_gradient(problem, x, options, outcome)
    else
        call forward_gradient(problem, x, options, outcome, known_value)
    end if
    call link%finish(outcome)
    if (allocated(outcome%derivatives)) call link%put("derivatives", outcome%derivatives)
end subroutine objective_differences

!> A Jacobian, or for a gradient its symmetric part. Callback: the functions. The option "known"
!> is their values at x.
subroutine jacobian_differences(session, n, x, symmetric)
    use thalweg_fixed_differences, only: difference_outcome, forward_jacobian
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_options, only: solver_options
    use thalweg_python_problems, only: python_residuals
    use thalweg_symmetric, only: symmetrize
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    logical, intent(in) :: symmetric
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(solver_options) :: options
    type(difference_outcome) :: outcome
    real(dp), allocatable :: known(:)

    call link%open(session, options)
    call link%get("known", known)
    call problem%connect(link, x)
    call link%begin()
    call forward_jacobian(problem, x, options, outcome, known)
    if (symmetric .and. allocated(outcome%derivatives)) call symmetrize(outcome%derivatives, &
        .false.)
    call link%finish(outcome)
    if (allocated(outcome%derivatives)) call link%put("derivatives", outcome%derivatives)
end subroutine jacobian_differences
