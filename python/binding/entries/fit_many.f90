!> A fit to each of k sets of m observations. Callbacks are as for curve_fit. A set has its own
!> `predictors`, which are copied to the array `current` that the model may read.
!> The outputs of a set that an exception cuts short are those of its best point, and the later
!> sets are left as they were. The field "done" counts the sets that were begun.
subroutine fit_many(session, m, n, k, p, observed, weights, starts, predictors, current, x, &
    covariance, cost, counts)
    use thalweg_covariance, only: covariance_estimate
    use thalweg_curve_fit, only: fit_curve
    use thalweg_kinds, only: dp, int64
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_link, only: python_link
    use thalweg_outcome, only: solver_outcome
    use thalweg_python_problems, only: python_residuals
    use thalweg_status, only: status_optimal
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: m, n, k, p
    real(dp), intent(in) :: observed(m, k), weights(m, k), starts(n, k), predictors(p, k)
    real(dp), intent(inout), target :: current(p)
    real(dp), intent(inout) :: x(n, k), covariance(n, n, k), cost(k)
    !> The status, iterations, calls and degrees of freedom.
    integer, intent(inout) :: counts(4, k)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(least_squares_options) :: options
    type(least_squares_outcome) :: outcome
    type(covariance_estimate) :: estimate
    real(dp), allocatable :: spare(:)
    real(dp) :: precision
    logical :: absolute
    integer :: set, observations, stat

    absolute = .false.
    call link%open(session, options)
    call link%get("absolute_sigma", absolute)
    call problem%connect(link, starts(:, 1))
    options%observer => null()
    precision = problem%precision
    allocate (problem%observed(m), spare(m), stat=stat)
    call link%check_allocation(stat)
    if (stat /= 0) return
    call link%begin()
    set = 0
    do while (set < k .and. .not. link%stop_requested)
        set = set + 1
        ! Nothing learnt from one set may touch the next, or results would depend on the chunks.
        problem%single = .false.
        problem%precision = precision
        problem%observed(:) = observed(:, set)
        if (allocated(problem%weights)) call move_alloc(problem%weights, spare)
        if (any(weights(:, set) /= 1)) then
            spare(:) = weights(:, set)
            call move_alloc(spare, problem%weights)
        end if
        current = predictors(:, set)
        observations = count(weights(:, set) /= 0)
        call fit_curve(problem, starts(:, set), options, outcome, estimate)
        counts(:, set) = [outcome%status, outcome%iterations, outcome%calls, &
            observations - estimate%rank]
        cost(set) = outcome%value
        if (allocated(outcome%residuals)) x(:, set) = outcome%x
        if (allocated(estimate%matrix)) then
            if (.not. absolute) call estimate%rescale(outcome%value, observations)
            covariance(:, :, set) = estimate%matrix
        end if
        call link%poll()
    end do
    call link%finish(solver_outcome(status=status_optimal))
    call link%put("done", set)
end subroutine fit_many
