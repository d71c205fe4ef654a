!> Callbacks: those of curve_fit and, optionally, a tie, for which x has one more element.
subroutine profile_fit(session, n, x, covariance)
    use thalweg_fit_profile, only: find_profiles => profile_fit
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_rows, only: linear_constraints
    use thalweg_link, only: python_link
    use thalweg_profile, only: profile_options, profile_outcome
    use thalweg_python_constraints, only: take_constraints
    use thalweg_python_inference, only: put_profiles, take_profile_options, the_tie, tied_residuals
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n), covariance(n, n)
    type(python_link), target :: link
    type(tied_residuals) :: problem
    type(linear_constraints) :: constraints
    type(profile_options) :: options
    type(profile_outcome) :: outcome

    call link%open(session)
    call take_profile_options(link, options)
    call take_constraints(link, n, constraints)
    call problem%connect(link, x)
    problem%is_tied = link%has_callback(the_tie)
    if (problem%is_tied) problem%m = problem%m + 1
    call link%begin()
    if (allocated(constraints%matrix)) then
        call find_profiles(problem, x, covariance, options, outcome, constraints)
    else
        call find_profiles(problem, x, covariance, options, outcome)
    end if
    call put_profiles(link, outcome)
end subroutine profile_fit

!> Callbacks: those of sqp.
subroutine profile_likelihood(session, n, x, covariance)
    use thalweg_kinds, only: dp, int64
    use thalweg_likelihood_profile, only: find_profiles => profile_likelihood
    use thalweg_link, only: python_link
    use thalweg_profile, only: profile_options, profile_outcome
    use thalweg_python_inference, only: put_profiles, take_profile_options
    use thalweg_python_nonlinear, only: python_constrained
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n), covariance(n, n)
    type(python_link), target :: link
    type(python_constrained) :: problem
    type(profile_options) :: options
    type(profile_outcome) :: outcome

    call link%open(session)
    call take_profile_options(link, options)
    call problem%connect(link, x, outcome)
    call link%begin()
    if (outcome%running()) call find_profiles(problem, x, covariance, options, outcome)
    call put_profiles(link, outcome)
end subroutine profile_likelihood

!> Callbacks: those of sqp.
subroutine likelihood_errors(session, n, x, guess)
    use thalweg_kinds, only: dp, int64
    use thalweg_likelihood_errors, only: find_errors => likelihood_errors, likelihood_outcome
    use thalweg_link, only: python_link
    use thalweg_python_nonlinear, only: python_constrained
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n), guess(n)
    type(python_link), target :: link
    type(python_constrained) :: problem
    type(likelihood_outcome) :: outcome

    call link%open(session)
    call problem%connect(link, x, outcome)
    call link%begin()
    if (outcome%running()) call find_errors(problem, x, outcome, guess)
    call link%finish(outcome)
    if (allocated(outcome%covariance)) call link%put("covariance", outcome%covariance)
    call link%put("rank", outcome%rank)
end subroutine likelihood_errors

!> Callbacks: those of sqp.
subroutine starting_curvatures(session, n, x)
    use thalweg_kinds, only: dp, int64
    use thalweg_likelihood_errors, only: find_curvatures => starting_curvatures, likelihood_outcome
    use thalweg_link, only: python_link
    use thalweg_python_nonlinear, only: python_constrained
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    type(python_link), target :: link
    type(python_constrained) :: problem
    type(likelihood_outcome) :: outcome
    real(dp) :: curvatures(n)

    call link%open(session)
    call problem%connect(link, x, outcome)
    call link%begin()
    if (outcome%running()) call find_curvatures(problem, x, curvatures, outcome)
    call link%finish(outcome)
    if (outcome%succeeded()) call link%put("curvatures", curvatures)
end subroutine starting_curvatures

!> Callback: the function of the parameters whose errors are wanted.
subroutine propagate_errors(session, n, x, covariance)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_propagation, only: propagate => propagate_errors, propagation_outcome
    use thalweg_python_problems, only: python_residuals
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n), covariance(n, n)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(propagation_outcome) :: outcome

    call link%open(session)
    call problem%connect(link, x)
    call link%begin()
    call propagate(problem, x, covariance, outcome)
    call link%finish(outcome)
    if (.not. outcome%succeeded()) return
    call link%put("errors", outcome%errors)
    call link%put("slopes", outcome%slopes)
end subroutine propagate_errors

!> A negative dof stands for errors that are known.
subroutine critical_value(level, dof, t)
    use thalweg_kinds, only: dp
    use thalweg_quantiles, only: quantile => critical_value
    implicit none
    real(dp), intent(in) :: level
    integer, intent(in) :: dof
    real(dp), intent(out) :: t
    t = quantile(level, dof)
end subroutine critical_value
