!> Intervals from the profile of a cost: the least cost with one parameter held (Bates and Watts
!> 1988, chapter 6; Venzon and Moolgavkar 1988). The root of its rise is nearly linear in that
!> parameter, so the limit is sought there, and each refit starts on the line through earlier ones.
module thalweg_profile
    use thalweg_bounds, only: box
    use thalweg_kinds, only: all_finite, dp, eps, infinity, is_finite, not_a_number
    use thalweg_outcome, only: solver_outcome
    use thalweg_quantiles, only: critical_value, known_errors
    use thalweg_status, only: is_limit, status_invalid_input, status_optimal, &
        status_out_of_memory, status_stopped
    implicit none
    private
    public :: trace_profiles, check_profile_input, first_scale

    !> What ends an interval: the profile reaches the level; a bound; nothing, so that the limit is
    !> infinite; the edge of the region where the cost is defined and the constraints can be met;
    !> or a jump in the profile or an unfinished refit, which leave the limit in doubt.
    integer, parameter, public :: end_at_level = 0, end_at_bound = 1, end_open = 2, &
        end_at_edge = 3, end_in_doubt = 4

    type, public :: profile_options
        real(dp) :: level = 0.95_dp
        !> Those of the scatter, for the F test. With known_errors the test is the likelihood ratio.
        integer :: dof = known_errors
        !> The parameters to profile: all, if this is unallocated. The others' limits are NaN.
        logical, allocatable :: wanted(:)
        !> So many points of each profile are recorded on either side, to draw it by.
        integer :: samples = 0
    end type profile_options

    !> x and value are those of the estimate, unless found_lower says that a refit did better.
    type, extends(solver_outcome), public :: profile_outcome
        !> Column j holds the lower and the upper limit of parameter j, and what ended each.
        real(dp), allocatable :: limits(:, :)
        integer, allocatable :: ends(:, :)
        logical :: found_lower = .false.
        !> The cost at the estimate, and the root of the test statistic at a limit.
        real(dp) :: least = not_a_number, critical = not_a_number
        !> (-samples:samples, n): values of each parameter, and the test statistic there.
        real(dp), allocatable :: sampled(:, :), statistic(:, :)
    end type profile_outcome

    type, abstract, public :: profiler
        type(box) :: bounds
        !> The test statistic is twice the rise in the cost, over this.
        real(dp) :: variance = 1
        !> A fall in the cost that is no more than this is no sign of a better minimum.
        real(dp) :: noise = 0
    contains
        procedure(refit_holding), deferred :: refit
    end type profiler

    abstract interface
        !> Minimize from x with x(j) held. The value is not finite if no point is allowed.
        subroutine refit_holding(self, j, x, run)
            import :: dp, profiler, solver_outcome
            implicit none
            class(profiler), intent(inout) :: self
            integer, intent(in) :: j
            real(dp), intent(in) :: x(:)
            type(solver_outcome), intent(out) :: run
        end subroutine refit_holding
    end interface

    !> A point of a profile: its distance from the estimate, and the root of the test statistic.
    type :: station
        real(dp), allocatable :: x(:)
        real(dp) :: offset = 0, root = 0
        logical :: unfinished = .false.
    end type station

    !> One side of one parameter's profile. `inner` is its farthest point within the interval, and
    !> `tangent` the rate at which the parameters move with the offset there.
    type :: branch
        integer :: j = 0
        real(dp) :: centre = 0, direction = 1, room = infinity, scale = 1
        real(dp), allocatable :: tangent(:)
        type(station) :: inner, latest
    end type branch

    ! The root is this near the level, relatively, before a last interpolation.
    real(dp), parameter :: close = 3.0e-3_dp
    ! The offset grows by at most this factor, and a side is open at this many times the first.
    real(dp), parameter :: growth = 4, far = 1.0e8_dp
    integer, parameter :: max_refits = 100

contains

    pure subroutine check_profile_input(x, covariance, options, outcome)
        real(dp), intent(in) :: x(:), covariance(:, :)
        type(profile_options), intent(in) :: options
        type(profile_outcome), intent(inout) :: outcome

        if (any(shape(covariance) /= size(x))) then
            call outcome%refuse("covariance must have n rows and n columns.")
        else if (.not. (options%level > 0 .and. options%level < 1)) then
            call outcome%refuse("level must lie between 0 and 1.")
        else if (options%samples < 0) then
            call outcome%refuse("samples must not be negative.")
        else if (allocated(options%wanted)) then
            if (size(options%wanted) /= size(x)) call outcome%refuse("wanted must have n elements.")
        end if
        outcome%critical = critical_value(options%level, options%dof)
    end subroutine check_profile_input

    !> A parameter's standard error or, for want of one, a tenth of its size.
    elemental real(dp) function first_scale(x, variance)
        real(dp), intent(in) :: x, variance

        first_scale = 0.1_dp*merge(abs(x), 1.0_dp, x /= 0)
        if (variance > 0 .and. is_finite(variance)) first_scale = sqrt(variance)
    end function first_scale

    !> The outcome comes with the cost at x as its value. The covariance only guides the first step.
    subroutine trace_profiles(self, x, covariance, options, outcome)
        class(profiler), intent(inout) :: self
        real(dp), intent(in) :: x(:), covariance(:, :)
        type(profile_options), intent(in) :: options
        type(profile_outcome), intent(inout) :: outcome
        type(branch) :: path
        integer :: n, k, j, side, stat

        n = size(x)
        k = options%samples
        allocate (outcome%limits(2, n), outcome%sampled(-k:k, n), outcome%statistic(-k:k, n), &
            path%tangent(n), path%inner%x(n), path%latest%x(n), source=not_a_number, stat=stat)
        if (stat == 0) allocate (outcome%ends(2, n), source=end_in_doubt, stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        outcome%least = outcome%value
        outcome%sampled(0, :) = x
        outcome%statistic(0, :) = 0
        do j = 1, n
            if (allocated(options%wanted)) then
                if (.not. options%wanted(j)) cycle
            end if
            do side = 1, 2
                call set_out(path, self%bounds, x, covariance, j, side)
                call find_limit(self, path, outcome%limits(side, j), outcome%ends(side, j), outcome)
                call set_out(path, self%bounds, x, covariance, j, side)
                call sample(self, path, outcome%limits(side, j), k, outcome)
                if (.not. outcome%running()) return
            end do
        end do
        call outcome%finish(status_optimal, "The profiles were traced.")
    end subroutine trace_profiles

    pure subroutine set_out(path, bounds, x, covariance, j, side)
        type(branch), intent(inout) :: path
        type(box), intent(in) :: bounds
        real(dp), intent(in) :: x(:), covariance(:, :)
        integer, intent(in) :: j, side

        path%j = j
        path%centre = x(j)
        path%direction = 2*side - 3
        path%room = merge(x(j) - bounds%lower(j), bounds%upper(j) - x(j), side == 1)
        path%scale = first_scale(x(j), covariance(j, j))
        path%tangent(:) = path%direction*covariance(:, j)/path%scale**2
        where (.not. is_finite(path%tangent)) path%tangent = 0
        path%inner%x(:) = x
        path%inner%offset = 0
        path%inner%root = 0
    end subroutine set_out

    !> Interpolate offset/root, which a linear model keeps constant, within a shrinking bracket.
    subroutine find_limit(self, path, limit, ending, outcome)
        class(profiler), intent(inout) :: self
        type(branch), intent(inout) :: path
        real(dp), intent(out) :: limit
        integer, intent(out) :: ending
        type(profile_outcome), intent(inout) :: outcome
        real(dp) :: t, offset, outer, ratio, last_ratio, last_root, width
        logical :: retried
        integer :: k

        t = outcome%critical
        offset = min(t*path%scale, path%room)
        if (self%variance == 0 .and. is_finite(t)) offset = 0
        outer = infinity
        width = infinity
        last_ratio = path%scale
        last_root = 0
        retried = .false.
        ending = end_in_doubt
        if (offset == path%room) ending = merge(end_at_bound, end_open, is_finite(offset))
        if (offset < min(path%room, 1.0e3_dp*eps*abs(path%centre) + tiny(t))) ending = end_at_level
        ! There is nothing to trace without a scatter to judge by, or room that x can resolve.
        do k = 1, merge(max_refits, 0, is_finite(t) .and. offset > 1.0e3_dp*eps*abs(path%centre))
            call advance(self, path, offset, outcome)
            ending = end_in_doubt
            if (.not. outcome%running()) exit
            associate (root => path%latest%root, inner => path%inner%offset)
                if (root >= t) outer = offset
                if (root < t .and. offset == outer) outer = infinity
                if (inner == path%room .or. inner > far*t*path%scale .and. outer == infinity .and. &
                    path%room == infinity) then
                    ending = merge(end_at_bound, end_open, inner == path%room)
                    offset = path%room
                    exit
                end if
                ratio = offset/root
                offset = t*(ratio + (t - root)*(ratio - last_ratio)/(root - last_root))
                if (abs(root - t) <= close*t) then
                    if (.not. abs(offset - path%latest%offset) < 16*close*offset) offset = t*ratio
                    if (.not. path%latest%unfinished) ending = end_at_level
                    exit
                end if
                if (ratio > 0 .and. is_finite(ratio)) then
                    last_ratio = ratio
                    last_root = root
                end if
                if (outer == infinity) then
                    if (.not. (offset > inner .and. offset < growth*inner)) offset = growth*inner
                    if (offset > min(far*t*path%scale, path%room)) then
                        if (is_finite(path%room)) offset = path%room
                    end if
                else if (outer - inner > 1.0e-5_dp*max(inner, 1.0e-3_dp*path%scale)) then
                    if (.not. (offset > inner .and. offset < outer) .or. .not. is_finite(root) &
                        .or. (mod(k, 3) == 0 .and. outer - inner > width/2)) then
                        offset = (inner + outer)/2
                    end if
                    if (mod(k, 3) == 0) width = outer - inner
                else if (retried .and. path%latest%offset == outer) then
                    if (.not. is_finite(root)) ending = end_at_edge
                    offset = inner
                    exit
                else
                    ! The outer point may have been high only because its start was far away.
                    offset = outer
                    retried = .true.
                end if
            end associate
        end do
        limit = path%centre + path%direction*offset
        if (ending == end_at_bound) limit = path%direction*infinity
        limit = min(max(limit, self%bounds%lower(path%j)), self%bounds%upper(path%j))
    end subroutine find_limit

    !> Visit an offset, unless the profile is already too high where the parameter all but vanishes.
    !> Many models have a pole there, beyond which the cost falls again, and a step would miss it.
    subroutine advance(self, path, offset, outcome)
        class(profiler), intent(inout) :: self
        type(branch), intent(inout) :: path
        real(dp), intent(inout) :: offset
        type(profile_outcome), intent(inout) :: outcome
        real(dp) :: vanishing

        vanishing = -0.999_dp*path%direction*path%centre
        if (path%inner%offset < vanishing .and. abs(path%centre) < offset) then
            call visit(self, path, vanishing, outcome)
            if (path%latest%root >= outcome%critical) offset = vanishing
            if (offset == vanishing) return
        end if
        call visit(self, path, offset, outcome)
    end subroutine advance

    !> Record the profile in even steps, to somewhat beyond its limit.
    subroutine sample(self, path, limit, samples, outcome)
        class(profiler), intent(inout) :: self
        type(branch), intent(inout) :: path
        real(dp), intent(in) :: limit
        integer, intent(in) :: samples
        type(profile_outcome), intent(inout) :: outcome
        real(dp) :: reach
        integer :: k, at

        reach = 1.25_dp*abs(limit - path%centre)
        if (.not. is_finite(reach)) reach = 2*growth*path%scale
        reach = min(reach, path%room)
        do k = 1, merge(samples, 0, reach > 0 .and. self%variance > 0)
            call visit(self, path, k*reach/samples, outcome)
            at = nint(path%direction)*k
            outcome%sampled(at, path%j) = path%latest%x(path%j)
            outcome%statistic(at, path%j) = path%latest%root**2
        end do
    end subroutine sample

    !> Find the profile at an offset. A refit that ends well outside the interval may have been led
    !> astray by the tangent, so it is tried again from the inner point itself.
    subroutine visit(self, path, offset, outcome)
        class(profiler), intent(inout) :: self
        type(branch), intent(inout) :: path
        real(dp), intent(in) :: offset
        type(profile_outcome), intent(inout) :: outcome
        type(solver_outcome) :: run
        real(dp) :: start(size(path%tangent)), root
        integer :: try

        path%latest%offset = offset
        path%latest%root = infinity
        do try = 1, 2
            if (.not. outcome%running()) return
            start = path%inner%x
            if (try == 1) start = start + (offset - path%inner%offset)*path%tangent
            start(path%j) = path%centre + path%direction*offset
            if (.not. all_finite(start)) cycle
            call self%bounds%project(start)
            if (try == 1) path%latest%x(:) = start
            call self%refit(path%j, start, run)
            call take_note(self, run, outcome)
            if (.not. is_finite(run%value)) cycle
            root = sqrt(2*max(run%value - outcome%least, 0.0_dp)/self%variance)
            if (root < path%latest%root) then
                path%latest%root = root
                path%latest%x(:) = run%x
                path%latest%unfinished = is_limit(run%status)
            end if
            if (root < 1.5_dp*outcome%critical) exit
        end do
        if (.not. (path%latest%root < outcome%critical .and. offset > path%inner%offset)) return
        ! Over a very short step, the refits' own errors would swamp the change.
        if (offset - path%inner%offset > path%scale/16) then
            path%tangent(:) = (path%latest%x - path%inner%x)/(offset - path%inner%offset)
        end if
        path%inner%x(:) = path%latest%x
        path%inner%offset = offset
        path%inner%root = path%latest%root
    end subroutine visit

    !> Count a refit's calls, pass on an ending that concerns them all, and keep a better minimum.
    subroutine take_note(self, run, outcome)
        class(profiler), intent(in) :: self
        type(solver_outcome), intent(in) :: run
        type(profile_outcome), intent(inout) :: outcome
        ! A smaller fall, in units of the variance, changes no limit by 0.1%.
        real(dp), parameter :: notable = 1.0e-3_dp

        outcome%calls = outcome%calls + run%calls
        outcome%iterations = outcome%iterations + 1
        if (any(run%status == [status_stopped, status_out_of_memory, status_invalid_input])) then
            call outcome%finish(run%status, trim(run%message()))
        end if
        if (.not. run%value < min(outcome%value, &
            outcome%least - max(notable*self%variance, self%noise))) return
        outcome%found_lower = .true.
        outcome%value = run%value
        outcome%x(:) = run%x
    end subroutine take_note

end module thalweg_profile
