!> Many small fits at once, for a model that evaluates them together. This is Marquardt's method on
!> the normal equations (Marquardt 1963), with Fisher scoring for counts. It finishes only the fits
!> that are plain: well conditioned, and quick to converge. The rest are left for fit_curve.
module thalweg_lockstep
    use thalweg_cholesky, only: factor_cholesky
    use thalweg_kinds, only: dp, eps, infinity, is_finite
    use thalweg_poisson, only: deviance_residual, fisher_weight
    use thalweg_stencils, only: first_typical
    use thalweg_triangular, only: solve_lower, solve_lower_transposed, square_lower
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: fit_in_lockstep

    type, abstract, public :: batch_problem
        !> A column for each set. A weight is a reciprocal standard deviation, or for counts 1.
        !> Zero leaves an observation out, which must be finite all the same.
        real(dp), pointer, contiguous :: observed(:, :) => null(), weights(:, :) => null()
        real(dp), pointer, contiguous :: lower(:, :) => null(), upper(:, :) => null()
        logical :: is_poisson = .false.
        logical :: stop_requested = .false.
    contains
        procedure(batch_values), deferred :: models
    end type batch_problem

    !> An element or a column for each set. All but `calls` hold only for those that are `done`.
    type, public :: batch_outcome
        logical, allocatable :: done(:)
        !> The covariance is for errors of exactly the size that the weights state.
        real(dp), allocatable :: x(:, :), cost(:), covariance(:, :, :)
        integer, allocatable :: iterations(:), calls(:)
    end type batch_outcome

    abstract interface
        !> Column i of `values` is the model for set sets(i), with column i of x as its parameters.
        subroutine batch_values(self, sets, x, values)
            import :: batch_problem, dp
            implicit none
            class(batch_problem), intent(inout) :: self
            integer, intent(in), contiguous :: sets(:)
            real(dp), intent(in), contiguous :: x(:, :)
            real(dp), intent(out), contiguous :: values(:, :)
        end subroutine batch_values
    end interface

    type :: batch_state
        !> For each set: the model's values, J'J and J'r; the largest norm that each column has
        !> had, and the step of its next difference.
        real(dp), allocatable :: values(:, :), normal(:, :, :), gradient(:, :), scale(:, :), h(:, :)
        !> The damping; the fall in the cost that the trial promises, and one too small to seek.
        real(dp), allocatable :: damping(:), promise(:), negligible(:)
        logical, allocatable :: is_last(:)
        !> For each set of a list: a point, and the model there or beside it in each parameter.
        real(dp), allocatable :: points(:, :), found(:, :, :)
        !> Scratch for one set.
        real(dp), allocatable :: r(:), w(:), factor(:, :), step(:)
        logical, allocatable :: held(:)
    end type batch_state

    integer, parameter :: max_rounds = 60
    ! A fit ends with a Gauss-Newton step of no more than this many standard errors.
    real(dp), parameter :: last_step = 1.0e-3_dp
    ! Forward differences leave five digits of a covariance whose scaled trace is within this.
    real(dp), parameter :: max_inflation = 1.0e6_dp
    real(dp), parameter :: first_damping = 1.0e-3_dp, least_damping = 1.0e-5_dp

contains

    subroutine fit_in_lockstep(problem, starts, outcome, stat)
        class(batch_problem), intent(inout) :: problem
        real(dp), intent(in), contiguous :: starts(:, :)
        type(batch_outcome), intent(out) :: outcome
        integer, intent(out) :: stat
        type(batch_state) :: s
        integer, allocatable :: active(:), moved(:)
        integer :: m, n, k, i, set, round, going, fresh
        logical :: goes_on, has_moved

        m = size(problem%observed, 1)
        n = size(starts, 1)
        k = size(starts, 2)
        allocate (outcome%done(k), outcome%x(n, k), outcome%cost(k), outcome%covariance(n, n, k), &
            outcome%iterations(k), outcome%calls(k), s%values(m, k), s%normal(n, n, k), &
            s%gradient(n, k), s%scale(n, k), s%h(n, k), s%damping(k), s%promise(k), &
            s%negligible(k), s%is_last(k), s%points(n, k), s%found(m, k, n), s%r(m), s%w(m), &
            s%factor(n, n), s%step(n), s%held(n), active(k), moved(k), stat=stat)
        if (stat /= 0) return
        call begin(problem, starts, s, outcome, active, going)
        fresh = going
        moved(:fresh) = active(:going)
        do round = 1, max_rounds
            if (fresh > 0) call linearize(problem, moved(:fresh), s, outcome)
            if (problem%stop_requested) return
            k = going
            going = 0
            do i = 1, k
                call propose(problem, active(i), s, outcome%x(:, active(i)), going + 1, goes_on)
                if (goes_on) call append(active, going, active(i))
            end do
            if (going == 0) return
            call problem%models(active(:going), s%points(:, :going), s%found(:, :going, 1))
            if (problem%stop_requested) return
            k = going
            going = 0
            fresh = 0
            do i = 1, k
                set = active(i)
                call judge(problem, set, i, s, outcome, has_moved)
                if (s%is_last(set)) then
                    call conclude(problem, set, starts(:, set), s, outcome)
                else
                    call append(active, going, set)
                    if (has_moved) call append(moved, fresh, set)
                end if
            end do
        end do
    end subroutine fit_in_lockstep

    pure subroutine append(list, length, item)
        integer, intent(inout) :: list(:), length
        integer, value :: item

        length = length + 1
        list(length) = item
    end subroutine append

    !> Evaluate at the starts, and list the sets whose cost is finite there.
    subroutine begin(problem, starts, s, outcome, active, going)
        class(batch_problem), intent(inout) :: problem
        real(dp), intent(in), contiguous :: starts(:, :)
        type(batch_state), intent(inout) :: s
        type(batch_outcome), intent(inout) :: outcome
        integer, intent(out), contiguous :: active(:)
        integer, intent(out) :: going
        integer :: i, k, set

        outcome%done(:) = .false.
        outcome%iterations(:) = 0
        outcome%calls(:) = 0
        outcome%x(:, :) = min(max(starts, problem%lower), problem%upper)
        s%scale(:, :) = 0
        s%damping(:) = first_damping
        s%h(:, :) = sqrt(eps)*max(abs(outcome%x), first_typical(outcome%x))
        k = 0
        do set = 1, size(active)
            if (.not. all(is_finite(starts(:, set)) .and. &
                problem%lower(:, set) <= problem%upper(:, set))) cycle
            if (.not. is_finite(problem%weights(1, set))) cycle
            call append(active, k, set)
            s%points(:, k) = outcome%x(:, set)
        end do
        going = 0
        if (k > 0) call problem%models(active(:k), s%points(:, :k), s%found(:, :k, 1))
        do i = 1, merge(0, k, problem%stop_requested)
            set = active(i)
            outcome%calls(set) = 1
            s%values(:, set) = s%found(:, i, 1)
            call find_cost(problem, set, s%values(:, set), s%r, outcome%cost(set))
            if (is_finite(outcome%cost(set))) call append(active, going, set)
        end do
    end subroutine begin

    pure subroutine find_cost(problem, set, values, r, cost)
        class(batch_problem), intent(in) :: problem
        integer, intent(in) :: set
        real(dp), intent(in), contiguous :: values(:)
        real(dp), intent(out), contiguous :: r(:)
        real(dp), intent(out) :: cost

        if (problem%is_poisson) then
            r = problem%weights(:, set)*deviance_residual(values, problem%observed(:, set))
        else
            call weigh(size(r), problem%weights(:, set), values, problem%observed(:, set), r)
        end if
        cost = dot(size(r), r, r)/2
    end subroutine find_cost

    pure subroutine weigh(m, w, a, b, r)
        integer, value :: m
        real(dp), intent(in) :: w(m), a(m), b(m)
        real(dp), intent(out) :: r(m)
        r = w*(a - b)
    end subroutine weigh

    pure subroutine make_column(m, w, values, reciprocal, column)
        integer, value :: m
        real(dp), intent(in) :: w(m), values(m), reciprocal
        real(dp), intent(inout) :: column(m)
        column = (column - values)*w*reciprocal
    end subroutine make_column

    !> Forward differences, a parameter at a time for all the sets, and each set's normal equations.
    subroutine linearize(problem, sets, s, outcome)
        class(batch_problem), intent(inout) :: problem
        integer, intent(in), contiguous :: sets(:)
        type(batch_state), intent(inout) :: s
        type(batch_outcome), intent(inout) :: outcome
        real(dp) :: x, moved
        integer :: i, j, k, set

        k = size(sets)
        do i = 1, k
            s%points(:, i) = outcome%x(:, sets(i))
        end do
        do j = 1, size(s%step)
            do i = 1, k
                set = sets(i)
                x = s%points(j, i)
                moved = x + s%h(j, set)
                if (moved > problem%upper(j, set)) moved = max(x - s%h(j, set), &
                    problem%lower(j, set))
                s%points(j, i) = moved
                s%h(j, set) = moved - x
            end do
            if (all(s%h(j, sets) == 0)) cycle
            call problem%models(sets, s%points(:, :k), s%found(:, :k, j))
            if (problem%stop_requested) return
            do i = 1, k
                s%points(j, i) = outcome%x(j, sets(i))
                outcome%calls(sets(i)) = outcome%calls(sets(i)) + 1
            end do
        end do
        do i = 1, k
            set = sets(i)
            call form_equations(problem, set, i, outcome%x(:, set), outcome%cost(set), s)
        end do
    end subroutine linearize

    subroutine form_equations(problem, set, i, x, cost, s)
        class(batch_problem), intent(in) :: problem
        integer, intent(in) :: set, i
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: cost
        type(batch_state), intent(inout) :: s
        real(dp) :: level, length, span
        integer :: m, j, k

        m = size(s%r)
        s%w(:) = problem%weights(:, set)
        if (problem%is_poisson) s%w(:) = s%w*fisher_weight(s%values(:, set))
        s%r(:) = s%w*s%values(:, set)
        level = sqrt(dot(m, s%r, s%r) + 2*cost)
        s%negligible(set) = max(last_step**2*cost/m, (64*eps*level)**2)
        call weigh(m, s%w, s%values(:, set), problem%observed(:, set), s%r)
        do j = 1, size(x)
            if (s%h(j, set) == 0) then
                s%found(:, i, j) = 0
            else
                call make_column(m, s%w, s%values(:, set), 1/s%h(j, set), s%found(:, i, j))
            end if
            s%gradient(j, set) = dot(m, s%found(:, i, j), s%r)
            do k = 1, j
                s%normal(j, k, set) = dot(m, s%found(:, i, j), s%found(:, i, k))
            end do
            length = sqrt(s%normal(j, j, set))
            s%scale(j, set) = max(s%scale(j, set), length)
            ! The next step follows the span over which this parameter would double the model.
            span = level/max(length, tiny(x))
            s%h(j, set) = max(sqrt(eps)*min(span, max(abs(x(j)), min(span/10, 1.0_dp))), &
                1.0e3_dp*eps*abs(x(j)), tiny(x))
        end do
    end subroutine form_equations

    !> Put a set's trial point in column i of the points, unless its equations are hopeless.
    subroutine propose(problem, set, s, x, i, goes_on)
        class(batch_problem), intent(in) :: problem
        integer, intent(in) :: set, i
        type(batch_state), intent(inout) :: s
        real(dp), intent(in), contiguous :: x(:)
        logical, intent(out) :: goes_on
        integer, parameter :: max_tries = 12
        real(dp) :: radius
        integer :: n, j, try, failed

        n = size(x)
        associate (g => s%gradient(:, set), scale => s%scale(:, set), damping => s%damping(set), &
            lower => problem%lower(:, set), upper => problem%upper(:, set))
            s%held(:) = (x <= lower .and. g >= 0) .or. (x >= upper .and. g <= 0)
            ! As in fit_curve, a step is no longer than x itself, lest it leap to another minimum.
            radius = sum((scale*x)**2)
            if (radius == 0) radius = infinity
            do try = 1, max_tries
                call factorize(s, set, damping, failed)
                if (failed == 0) then
                    s%step(:) = merge(0.0_dp, -g, s%held)
                    call solve_lower(n, s%factor, s%step)
                    s%promise(set) = dot(n, s%step, s%step)/2
                    call solve_lower_transposed(n, s%factor, s%step)
                    s%is_last(set) = s%promise(set) <= s%negligible(set)
                    goes_on = damping == 0
                    if (.not. s%is_last(set)) goes_on = sum((scale*s%step)**2) <= radius
                    if (goes_on) exit
                    if (s%is_last(set)) then
                        damping = 0
                        cycle
                    end if
                end if
                goes_on = .false.
                damping = max(8*damping, first_damping)
            end do
            do j = 1, merge(n, 0, goes_on)
                s%points(j, i) = min(max(x(j) + s%step(j), lower(j)), upper(j))
            end do
        end associate
    end subroutine propose

    !> The Cholesky factor of the damped equations, with the identity where they are held.
    pure subroutine factorize(s, set, damping, failed)
        type(batch_state), intent(inout) :: s
        integer, intent(in) :: set
        real(dp), intent(in) :: damping
        integer, intent(out) :: failed
        integer :: i, j, n

        n = size(s%step)
        do j = 1, n
            do i = j, n
                s%factor(i, j) = merge(0.0_dp, s%normal(i, j, set), s%held(i) .or. s%held(j))
            end do
            s%factor(j, j) = merge(1.0_dp, s%factor(j, j) + damping*s%scale(j, set)**2, s%held(j))
        end do
        call factor_cholesky(n, s%factor, failed)
    end subroutine factorize

    !> Take or refuse the trial in column i, and adjust the damping.
    subroutine judge(problem, set, i, s, outcome, has_moved)
        class(batch_problem), intent(in) :: problem
        integer, intent(in) :: set, i
        type(batch_state), intent(inout) :: s
        type(batch_outcome), intent(inout) :: outcome
        logical, intent(out) :: has_moved
        real(dp) :: cost, fall

        outcome%calls(set) = outcome%calls(set) + 1
        call find_cost(problem, set, s%found(:, i, 1), s%r, cost)
        fall = outcome%cost(set) - cost
        has_moved = fall > 0.01_dp*s%promise(set)
        if (fall > s%promise(set)/2) then
            s%damping(set) = merge(s%damping(set)/16, 0.0_dp, s%damping(set) > 16*least_damping)
        else if (.not. fall > s%promise(set)/4) then
            s%damping(set) = max(8*s%damping(set), first_damping)
        end if
        if (.not. has_moved) return
        outcome%iterations(set) = outcome%iterations(set) + 1
        outcome%cost(set) = cost
        outcome%x(:, set) = s%points(:, i)
        s%values(:, set) = s%found(:, i, 1)
    end subroutine judge

    !> A set is done if its covariance is well conditioned, and each parameter that is off its
    !> bounds has moved. One that has not may be on a plane of symmetry, and so at a saddle.
    subroutine conclude(problem, set, start, s, outcome)
        class(batch_problem), intent(in) :: problem
        integer, intent(in) :: set
        real(dp), intent(in), contiguous :: start(:)
        type(batch_state), intent(inout) :: s
        type(batch_outcome), intent(inout) :: outcome
        real(dp) :: inflation
        integer :: j, failed

        associate (x => outcome%x(:, set), lower => problem%lower(:, set), &
            upper => problem%upper(:, set))
            s%held(:) = lower == upper
            call factorize(s, set, 0.0_dp, failed)
            if (failed /= 0) return
            call square_lower(s%factor, inverse=.true.)
            inflation = 0
            do j = 1, size(x)
                if (s%held(j)) s%factor(j, j) = 0
                inflation = inflation + s%factor(j, j)*s%normal(j, j, set)
                if (x(j) > lower(j) .and. x(j) < upper(j) .and. &
                    (x(j) - start(j))**2*s%normal(j, j, set) <= s%negligible(set)) return
            end do
        end associate
        outcome%covariance(:, :, set) = s%factor
        outcome%done(set) = inflation <= max_inflation
    end subroutine conclude

end module thalweg_lockstep
