!> Callbacks: the model and, optionally, its Jacobian and a loss.
subroutine curve_fit(session, n, start)
    use thalweg_covariance, only: covariance_estimate
    use thalweg_curve_fit, only: fit_curve
    use thalweg_kinds, only: dp, int64
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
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
    type(covariance_estimate) :: estimate
    integer :: observations

    ! With no count of the observations, their errors are absolute.
    observations = -1
    call link%open(session, options)
    call link%get("observations", observations)
    call problem%connect(link, start)
    call link%begin()
    call fit_curve(problem, start, options, outcome, estimate)
    call problem%finish(outcome)
    if (.not. allocated(estimate%matrix)) return
    if (observations >= 0) call estimate%rescale(outcome%value, observations)
    call link%put("covariance", estimate%matrix)
    call link%put("rank", estimate%rank)
end subroutine curve_fit

!> The covariance of a finished fit, with `held` parameters and the k rows of `constraints` fixed.
!> A negative count of observations says that their errors are absolute.
subroutine covariance(m, n, k, jacobian, accuracy, held, constraints, cost, observations, matrix, &
    determined, stat)
    use thalweg_covariance, only: covariance_estimate, estimate_covariance
    use thalweg_kinds, only: dp
    implicit none
    integer, intent(in) :: m, n, k, observations
    real(dp), intent(in) :: jacobian(m, n), accuracy, constraints(k, n), cost
    logical, intent(in) :: held(n)
    real(dp), intent(out) :: matrix(n, n)
    integer, intent(out) :: determined, stat
    type(covariance_estimate) :: estimate

    call estimate_covariance(jacobian, accuracy, held, estimate, stat, constraints)
    determined = estimate%rank
    if (stat /= 0) return
    if (observations >= 0) call estimate%rescale(cost, observations)
    matrix = estimate%matrix
end subroutine covariance
