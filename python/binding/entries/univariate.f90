!> Callbacks: the function and, optionally, its derivative. Infinite bounds are none. Without the
!> derivative, a guess of NaN asks for a search of the whole interval.
subroutine univariate(session, guess, lower, upper)
    use thalweg_bridge, only: thalweg_put_scalar
    use thalweg_kinds, only: dp, int64, is_nan
    use thalweg_line, only: univariate_options, univariate_outcome
    use thalweg_link, only: python_link
    use thalweg_python_problems, only: python_objective
    use thalweg_slope_search, only: minimize_with_slope
    use thalweg_value_search, only: minimize_from_guess, minimize_in_interval
    implicit none
    integer(int64), intent(in) :: session
    real(dp), intent(in) :: guess, lower, upper
    type(python_link), target :: link
    type(python_objective) :: problem
    type(univariate_options) :: options
    type(univariate_outcome) :: outcome
    real(dp), allocatable :: x(:)
    logical :: for_imsl

    call link%open(session, options)
    for_imsl = .false.
    call link%get("for_imsl", for_imsl)
    call link%get("absolute_tolerance", options%absolute_tolerance)
    call link%get("first_step", options%first_step)
    call link%get("least_growth", options%least_growth)
    call link%get("most_growth", options%most_growth)
    call link%get("bracket", options%bracket)
    call link%get("golden", options%golden)
    call problem%connect(link)
    problem%lower = [lower]
    problem%upper = [upper]
    call link%begin()
    if (problem%has_gradient) then
        call minimize_with_slope(problem, guess, options, outcome)
    else if (is_nan(guess)) then
        call minimize_in_interval(problem, options, outcome)
    else
        call minimize_from_guess(problem, guess, options, outcome)
    end if
    ! The result's x is a number, not the vector that finish() would put.
    call move_alloc(outcome%x, x)
    call link%finish(outcome)
    if (.not. allocated(x)) return
    if (problem%has_gradient) then
        call link%put("jac", outcome%slope)
        call link%put("njev", outcome%gradients)
    end if
    if (for_imsl) then
        call link%put("x", x(1))
        call link%put("a", outcome%lower)
        call link%put("b", outcome%upper)
        call link%put("at_bound", outcome%at_bound)
    else
        ! As in SciPy's results.
        call thalweg_put_scalar(link%session, "x", len("x"), x(1))
        call thalweg_put_scalar(link%session, "fun", len("fun"), outcome%value)
    end if
end subroutine univariate
