!> A fit to each of k sets of m observations. Callbacks are as for curve_fit. A set has its own
!> `predictors`, which are copied to the array `current` that the model may read, and its own
!> bounds if the option "is_bounded" is set. A set whose first weight is NaN fails with no call.
!> The outputs of a set that an exception cuts short are those of its best point, and the later
!> sets are left as they were. The field "done" counts the sets that were begun.
subroutine fit_many(session, m, n, k, p, q, observed, weights, starts, lower, upper, predictors, &
    current, x, covariance, cost, counts, reductions)
    use thalweg_covariance, only: covariance_estimate
    use thalweg_kinds, only: dp, int64, is_finite, is_nan
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_link, only: python_link
    use thalweg_outcome, only: solver_outcome
    use thalweg_python_problems, only: python_residuals
    use thalweg_shared_fit, only: reduce_set, reduced_fit
    use thalweg_status, only: status_not_finite, status_optimal
    use thalweg_weak_signal, only: fit_unless_noise
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: m, n, k, p, q
    real(dp), intent(in) :: observed(m, k), weights(m, k), starts(n, k), lower(n, k), upper(n, k)
    real(dp), intent(in) :: predictors(p, k)
    real(dp), intent(inout), target :: current(p)
    real(dp), intent(inout) :: x(n, k), covariance(n, n, k), cost(k)
    !> The status, iterations, calls and degrees of freedom.
    integer, intent(inout) :: counts(4, k)
    !> The parameters in the option "shared" are held at their starts, and each set's gradient,
    !> factor, slopes and floor go here.
    real(dp), intent(inout) :: reductions(q, k)
    type(python_link), target :: link
    type(python_residuals) :: problem
    type(least_squares_options) :: options
    type(least_squares_outcome) :: outcome
    type(covariance_estimate) :: estimate
    type(reduced_fit) :: reduced
    real(dp), allocatable :: spare(:)
    integer, allocatable :: shared(:)
    real(dp) :: precision
    logical :: absolute, is_bounded
    integer :: set, observations, stat

    absolute = .false.
    is_bounded = .false.
    call link%open(session, options)
    call link%get("absolute_sigma", absolute)
    call link%get("is_bounded", is_bounded)
    call link%get("shared", shared)
    call link%get("refines", options%refines)
    allocate (problem%observed(m), spare(m), stat=stat)
    call problem%connect(link, starts(:, 1))
    options%observer => null()
    precision = problem%precision
    if (stat == 0 .and. is_bounded) allocate (problem%lower(n), problem%upper(n), stat=stat)
    call link%check_allocation(stat)
    if (stat /= 0) return
    call link%begin()
    set = 0
    do while (set < k .and. .not. link%stop_requested)
        set = set + 1
        if (is_nan(weights(1, set))) then
            counts(:, set) = [status_not_finite, 0, 0, 0]
            cycle
        end if
        ! Nothing learnt from one set may touch the next, or results would depend on the chunks.
        problem%single = .false.
        problem%precision = precision
        problem%observed(:) = observed(:, set)
        if (allocated(problem%weights)) call move_alloc(problem%weights, spare)
        if (any(weights(:, set) /= 1)) then
            spare(:) = weights(:, set)
            call move_alloc(spare, problem%weights)
        end if
        if (is_bounded) problem%lower(:) = lower(:, set)
        if (is_bounded) problem%upper(:) = upper(:, set)
        if (allocated(shared)) problem%lower(shared) = starts(shared, set)
        if (allocated(shared)) problem%upper(shared) = starts(shared, set)
        current = predictors(:, set)
        observations = count(weights(:, set) /= 0)
        call fit_unless_noise(problem, starts(:, set), options, outcome, estimate)
        if (allocated(shared)) then
            call reduce_set(problem, outcome, shared, lower(shared, set), upper(shared, set), &
                reduced)
            if (is_finite(reduced%cost)) then
                reductions(:, set) = [reduced%gradient, reduced%factor, reduced%slopes, &
                    reduced%floor]
            end if
        end if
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

!> As fit_many, for the sets that can be fitted in lockstep. Of the others, only the calls are set.
!> The callbacks are those of python_batch.
subroutine fit_lockstep(session, m, n, k, p, observed, weights, starts, lower, upper, predictors, &
    current, x, covariance, cost, counts)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_lockstep, only: batch_outcome, fit_in_lockstep
    use thalweg_outcome, only: solver_outcome
    use thalweg_python_batches, only: python_batch
    use thalweg_status, only: status_optimal, status_reduction_converged
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: m, n, k, p
    real(dp), intent(in), target :: observed(m, k), weights(m, k), starts(n, k), lower(n, k)
    real(dp), intent(in), target :: upper(n, k), predictors(p, k)
    real(dp), intent(inout), target :: current(p)
    real(dp), intent(inout) :: x(n, k), covariance(n, n, k), cost(k)
    integer, intent(inout) :: counts(4, k)
    type(python_link), target :: link
    type(python_batch) :: problem
    type(batch_outcome) :: outcome
    logical :: absolute
    integer :: set, dof, stat

    absolute = .false.
    call link%open(session)
    call link%get("absolute_sigma", absolute)
    call link%get("is_poisson", problem%is_poisson)
    problem%one%link = link
    problem%observed => observed
    problem%weights => weights
    problem%lower => lower
    problem%upper => upper
    problem%predictors => predictors
    problem%current => current
    allocate (problem%packed((n + 1_int64)*k), stat=stat)
    call link%begin()
    if (stat == 0) call fit_in_lockstep(problem, starts, outcome, stat)
    call link%check_allocation(stat)
    do set = 1, merge(k, 0, stat == 0)
        counts(3, set) = outcome%calls(set)
        dof = count(weights(:, set) /= 0) - count(lower(:, set) /= upper(:, set))
        if (.not. (outcome%done(set) .and. dof > 0)) cycle
        counts(:, set) = [status_reduction_converged, outcome%iterations(set), outcome%calls(set), &
            dof]
        x(:, set) = outcome%x(:, set)
        cost(set) = outcome%cost(set)
        covariance(:, :, set) = outcome%covariance(:, :, set)* &
            merge(1.0_dp, 2*cost(set)/dof, absolute)
    end do
    call link%finish(solver_outcome(status=status_optimal))
end subroutine fit_lockstep

!> The n parameters that all the sets share. The callback is that of python_shared.
subroutine fit_shared(session, n, start)
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_python_batches, only: python_shared
    use thalweg_shared_fit, only: fit_common => fit_shared, shared_outcome
    implicit none
    integer(int64), intent(in) :: session
    integer, intent(in) :: n
    real(dp), intent(in) :: start(n)
    type(python_link), target :: link
    type(python_shared) :: problem
    type(shared_outcome) :: outcome

    call link%open(session)
    call link%get("lower", problem%lower)
    call link%get("upper", problem%upper)
    problem%one%link = link
    call link%begin()
    call fit_common(problem, start, outcome)
    call link%finish(outcome)
    if (.not. allocated(outcome%covariance%matrix)) return
    call link%put("covariance", outcome%covariance%matrix)
    call link%put("rank", outcome%covariance%rank)
end subroutine fit_shared
