!> Many sets of data with some parameters in common, by variable projection (Golub and Pereyra 1973;
!> Kaufman 1975). Each set is fitted alone with those held, and reduced to a small triangle in them.
!> Their step comes from the sum of the triangles' squares, so a pass is linear in the sets.
module thalweg_shared_fit
    use thalweg_bounds, only: box
    use thalweg_covariance, only: covariance_estimate, estimate_covariance
    use thalweg_data_problem, only: data_problem
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: all_finite, dp, eps, is_finite, not_a_number
    use thalweg_least_squares_types, only: least_squares_outcome
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_status, only: status_iteration_limit, status_no_progress, status_not_finite, &
        status_optimal, status_rounding_limit, status_stopped
    use thalweg_triangular, only: solve_upper
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: reduce_set, fit_shared

    !> The cost of one set, or of them all, as a function of the s shared parameters.
    type, public :: reduced_fit
        real(dp) :: cost = not_a_number
        !> The cost that rounding alone would leave in an exact fit. It adds up over the sets.
        real(dp) :: floor = 0
        !> The observations that are left over, for the sum of all the sets.
        real(dp) :: dof = 1
        !> The gradient, and an s-by-s R such that R'R is the Gauss-Newton Hessian.
        real(dp), allocatable :: gradient(:), factor(:, :)
        !> For one set: the rates at which its n parameters follow the shared ones.
        real(dp), allocatable :: slopes(:, :)
    end type reduced_fit

    type, abstract, public :: shared_problem
        real(dp), allocatable :: lower(:), upper(:)
        logical :: stop_requested = .false.
    contains
        procedure(fit_every_set), deferred :: pass
    end type shared_problem

    !> The covariance of the shared parameters is for errors of exactly the size stated.
    type, extends(solver_outcome), public :: shared_outcome
        type(covariance_estimate) :: covariance
    end type shared_outcome

    abstract interface
        !> Fit every set with the shared parameters at x, and fill `total`, whose arrays are
        !> allocated. The pass of least cost is the one that stands, and the best start for others.
        subroutine fit_every_set(self, x, total)
            import :: dp, reduced_fit, shared_problem
            implicit none
            class(shared_problem), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:)
            type(reduced_fit), intent(inout) :: total
        end subroutine fit_every_set
    end interface

    ! A column is dependent if no more of it than this is left, since differences are no better.
    real(dp), parameter :: dependent = 16*sqrt(eps)
    ! Enough to keep the step finite where the shared parameters cannot be told apart.
    real(dp), parameter :: least_damping = 1.0e-10_dp
    integer, parameter :: max_passes = 200

contains

    subroutine fit_shared(problem, start, outcome)
        class(shared_problem), intent(inout) :: problem
        real(dp), intent(in) :: start(:)
        type(shared_outcome), intent(out) :: outcome
        type(box) :: bounds
        type(reduced_fit) :: here, trial
        real(dp) :: step(size(start)), x(size(start)), damping, promise, variance
        integer :: s, stat

        s = size(start)
        call bounds%define(s, problem%lower, problem%upper, outcome)
        allocate (outcome%x(s), here%gradient(s), here%factor(s, s), trial%gradient(s), &
            trial%factor(s, s), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return
        outcome%x(:) = start
        call bounds%project(outcome%x)
        call take_pass(problem, outcome%x + 0, here, outcome)
        if (.not. is_finite(here%cost)) call outcome%finish(status_not_finite)
        damping = least_damping
        do while (outcome%running())
            call damped_step(here, bounds, least_damping, step, outcome)
            promise = -dot(s, here%gradient, step)
            variance = 2*here%cost/max(here%dof, 1.0_dp)
            ! The step is within 1e-3 of a standard error, or the fit is exact.
            if (promise <= max(1.0e-6_dp*variance, 64*eps*here%cost, here%floor)) then
                call outcome%finish(status_optimal)
            end if
            if (outcome%calls >= max_passes) call outcome%finish(status_iteration_limit)
            if (damping > least_damping) call damped_step(here, bounds, damping, step, outcome)
            if (.not. outcome%running()) exit
            x = outcome%x + step
            call bounds%project(x)
            call take_pass(problem, x, trial, outcome)
            if (trial%cost < here%cost) then
                here = trial
                outcome%x(:) = x
                outcome%iterations = outcome%iterations + 1
                damping = max(damping/10, least_damping)
            else if (promise <= 0.01_dp*variance) then
                call outcome%finish(status_rounding_limit)
            else if (-dot(s, here%gradient, step) <= 1.0e-4_dp*variance) then
                call outcome%finish(status_no_progress)
            else
                damping = max(8*damping, 0.5_dp)
            end if
        end do
        outcome%value = here%cost
        call estimate_covariance(here%factor, dependent/16, spread(.false., 1, s), &
            outcome%covariance, stat)
    end subroutine fit_shared

    subroutine take_pass(problem, x, total, outcome)
        class(shared_problem), intent(inout) :: problem
        real(dp), intent(in), contiguous :: x(:)
        type(reduced_fit), intent(inout) :: total
        type(shared_outcome), intent(inout) :: outcome

        outcome%calls = outcome%calls + 1
        call problem%pass(x, total)
        if (.not. problem%stop_requested) return
        total%cost = not_a_number
        call outcome%finish(status_stopped)
    end subroutine take_pass

    !> Marquardt's step, in the parameters that have an effect and that no bound holds.
    subroutine damped_step(here, bounds, damping, step, outcome)
        type(reduced_fit), intent(in) :: here
        type(box), intent(in) :: bounds
        real(dp), intent(in) :: damping
        real(dp), intent(out) :: step(:)
        type(shared_outcome), intent(inout) :: outcome
        type(covariance_estimate) :: inverse
        real(dp), allocatable :: stacked(:, :)
        logical :: held(size(step))
        integer :: s, j, stat

        s = size(step)
        step = 0
        allocate (stacked(2*s, s), source=0.0_dp, stat=stat)
        do j = 1, merge(s, 0, stat == 0)
            stacked(:s, j) = here%factor(:, j)
            stacked(s + j, j) = sqrt(damping)*norm(s, here%factor(:, j))
            held(j) = stacked(s + j, j) == 0 .or. bounds%blocks(j, outcome%x(j), -here%gradient(j))
        end do
        if (stat == 0) call estimate_covariance(stacked, eps, held, inverse, stat)
        call outcome%check_allocation(stat)
        if (stat == 0) step = -matmul(inverse%matrix, here%gradient)
        if (.not. all(is_finite(step))) call outcome%finish(status_no_progress)
    end subroutine damped_step

    !> Reduce a set that fit_curve has fitted with the `shared` parameters held by equal bounds.
    !> Their true bounds are `lower` and `upper`. The cost is NaN if the set cannot be reduced.
    subroutine reduce_set(problem, fit, shared, lower, upper, reduced)
        class(data_problem), intent(inout), target :: problem
        type(least_squares_outcome), intent(inout) :: fit
        integer, intent(in) :: shared(:)
        real(dp), intent(in) :: lower(:), upper(:)
        type(reduced_fit), intent(out) :: reduced
        real(dp), allocatable :: jacobian(:, :), r(:, :), lengths(:)
        integer, allocatable :: own(:), order(:)
        integer :: n, s, k, j, stat

        if (.not. allocated(fit%residuals)) return
        n = size(fit%x)
        s = size(shared)
        own = pack([(j, j=1, n)], fit%x > problem%lower .and. fit%x < problem%upper .and. &
            allocated(fit%jacobian))
        k = size(own)
        order = [own, shared]
        allocate (jacobian(problem%m, n), r(k + s, k + s), reduced%gradient(s), &
            reduced%factor(s, s), reduced%slopes(n, s), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        call differentiate(problem, fit, shared, lower, upper, jacobian, reduced%gradient)
        if (k > 0) jacobian(:, own) = fit%jacobian(:, own)
        call orthogonalize(jacobian, order, r)
        if (.not. (all_finite(reduced%gradient) .and. all(is_finite(r)))) return
        reduced%cost = fit%value
        reduced%factor(:, :) = r(k + 1:, k + 1:)
        lengths = norm2(r, dim=1)
        reduced%floor = (1.0e3_dp*problem%precision*maxval(lengths*abs(fit%x(order))))**2
        do j = 1, k
            if (r(j, j) == 0) r(j, j) = 1
        end do
        do j = 1, s
            call solve_upper(k, r(:, :k), r(:k, k + j))
            where (abs(r(:k, k + j))*lengths(:k) <= dependent*lengths(k + j)) r(:k, k + j) = 0
            reduced%slopes(own, j) = -r(:k, k + j)
            ! This allows for what the set's own parameters still had to gain.
            if (k > 0) reduced%gradient(j) = reduced%gradient(j) - &
                dot_product(r(:k, k + j), fit%gradient(own))
            reduced%slopes(shared(j), j) = 1
        end do
    end subroutine reduce_set

    !> The columns of the shared parameters, as a covariance needs them, and the gradient.
    subroutine differentiate(problem, fit, shared, lower, upper, jacobian, gradient)
        class(data_problem), intent(inout), target :: problem
        type(least_squares_outcome), intent(inout) :: fit
        integer, intent(in) :: shared(:)
        real(dp), intent(in) :: lower(:), upper(:)
        real(dp), intent(inout), contiguous :: jacobian(:, :)
        real(dp), intent(out) :: gradient(:)
        type(solver_options), target :: options
        type(solver_outcome), target :: run
        type(residual_evaluator) :: eval
        type(jacobian_source) :: source
        real(dp), allocatable :: r(:)
        real(dp) :: x(size(fit%x)), kept(size(fit%x), 2), cost
        integer :: j, stat

        gradient = not_a_number
        allocate (r(problem%m), stat=stat)
        if (stat /= 0) return
        kept(:, 1) = problem%lower
        kept(:, 2) = problem%upper
        problem%lower(:) = fit%x
        problem%upper(:) = fit%x
        problem%lower(shared) = lower
        problem%upper(shared) = upper
        options%central_differences = .true.
        call eval%open(problem, fit%x, options, run)
        if (run%running()) call eval%first_residuals(x, r, cost)
        if (run%running()) call source%prepare(eval, x)
        if (run%running()) call source%evaluate(eval, x, r, jacobian)
        problem%lower(:) = kept(:, 1)
        problem%upper(:) = kept(:, 2)
        fit%calls = fit%calls + run%calls
        if (.not. run%running()) return
        do j = 1, size(shared)
            gradient(j) = dot(size(r), jacobian(:, shared(j)), r)
        end do
        problem%extra_calls = 0
        call problem%restore(x, r, jacobian)
        fit%calls = fit%calls + problem%extra_calls
    end subroutine differentiate

    !> Modified Gram-Schmidt on the columns in `order`. A dependent one gets a zero row of R.
    pure subroutine orthogonalize(a, order, r)
        real(dp), intent(inout), contiguous :: a(:, :)
        integer, intent(in) :: order(:)
        real(dp), intent(inout) :: r(:, :)
        real(dp) :: length
        integer :: i, j, m

        m = size(a, 1)
        do j = 1, size(order)
            length = norm(m, a(:, order(j)))
            do i = 1, j - 1
                r(i, j) = dot(m, a(:, order(i)), a(:, order(j)))
                a(:, order(j)) = a(:, order(j)) - r(i, j)*a(:, order(i))
            end do
            r(j, j) = norm(m, a(:, order(j)))
            if (r(j, j) <= max(dependent*length, tiny(length))) then
                r(j, j) = 0
                a(:, order(j)) = 0
            else
                a(:, order(j)) = a(:, order(j))/r(j, j)
            end if
        end do
    end subroutine orthogonalize

end module thalweg_shared_fit
