!> Which constraint the dual method enforces next, and which violations are only rounding.
module thalweg_qp_pricing
    use thalweg_kinds, only: dp, eps
    use thalweg_qp_active_set, only: active_set
    use thalweg_qp_constraints, only: at_lower, at_upper, inactive, qp_constraints
    use thalweg_qp_model, only: envelop, largest_magnitude
    implicit none
    private

    !> The error in x, relative to its largest recent size, unless the search is prolonged.
    real(dp), parameter :: least_noise = 4*eps
    !> A pass over A costs as much as the rest of an iteration. So once A has this many elements, a
    !> pass also lists the runners-up, which serve while one is nearly as far as the winner was.
    integer, parameter :: least_listed_size = 600
    real(dp), parameter :: nearly = 0.6_dp

    type, public :: pricing
        !> The relative error to allow in x.
        real(dp) :: relative_noise = least_noise
        !> The largest magnitude of each variable since x was refined, and the error it implies.
        real(dp), allocatable :: peak(:), noise(:)
        real(dp), allocatable, private :: activities(:)
        !> Marks dependent constraints whose violation is no more than rounding.
        logical, allocatable, private :: excused(:)
        integer, allocatable, private :: runners_up(:)
        integer, private :: listed = 0
        real(dp), private :: least_distance = 0
    contains
        procedure, non_overridable :: prepare, restart, choose, excuse_if_implied
    end type pricing

contains

    pure subroutine prepare(self, n, max_rows, stat)
        class(pricing), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat
        allocate (self%peak(n), self%noise(n), self%activities(n + max_rows), &
            self%excused(n + max_rows), self%runners_up(n + max_rows), stat=stat)
    end subroutine prepare

    !> Begin a search from a refined x. Two searches suffice unless rounding undoes the first. From
    !> then on the allowance doubles each time, so that degenerate constraints cannot cycle.
    pure subroutine restart(self, x, search)
        class(pricing), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        integer, intent(in) :: search

        self%relative_noise = merge(least_noise, 2*self%relative_noise, search <= 3)
        self%peak(:) = abs(x)
        self%excused(:) = .false.
        self%listed = 0
    end subroutine restart

    !> A constraint that lies far from x, and its violated side; or 0 if all hold but for rounding.
    pure subroutine choose(self, constraints, active, x, chosen, side)
        class(pricing), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        type(active_set), intent(in) :: active
        real(dp), intent(in) :: x(constraints%n)
        integer, intent(out) :: chosen, side
        real(dp) :: distance, doubtful

        chosen = 0
        if (self%listed > 0) call choose_runner_up(self, constraints, active, x, chosen)
        if (chosen == 0) then
            call constraints%evaluate(x, self%activities)
            call find_farthest(self, constraints, active, .false., chosen, distance)
            if (chosen == 0) return
            doubtful = self%relative_noise*size(x)*largest_magnitude(size(x), self%peak)
            if (distance <= doubtful) then
                call estimate_noise(self, active)
                call find_farthest(self, constraints, active, .true., chosen, distance)
                if (chosen == 0) return
            else if (real(size(x), dp)*constraints%rows >= least_listed_size) then
                call list_runners_up(self, constraints, max(nearly*distance, doubtful))
            end if
        end if
        side = merge(at_lower, at_upper, self%activities(chosen) < constraints%lower(chosen))
    end subroutine choose

    pure subroutine find_farthest(self, constraints, active, above_noise, farthest, distance)
        type(pricing), intent(in) :: self
        type(qp_constraints), intent(in) :: constraints
        type(active_set), intent(in) :: active
        logical, intent(in) :: above_noise
        integer, intent(out) :: farthest
        real(dp), intent(out) :: distance
        real(dp) :: excess
        integer :: k

        farthest = 0
        distance = 0
        do k = constraints%first_limited, constraints%n + constraints%rows
            excess = violation(self, constraints, k)
            if (.not. excess > distance*constraints%length(k)) cycle
            if (active%sides(k) /= inactive .or. self%excused(k)) cycle
            if (above_noise) then
                if (excess <= constraints%magnitude(k, self%noise)) cycle
            end if
            farthest = k
            distance = excess/max(constraints%length(k), tiny(excess))
        end do
    end subroutine find_farthest

    pure subroutine list_runners_up(self, constraints, least_distance)
        type(pricing), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        real(dp), intent(in) :: least_distance
        integer :: k

        self%least_distance = least_distance
        do k = constraints%first_limited, constraints%n + constraints%rows
            if (.not. violation(self, constraints, k) > least_distance*constraints%length(k)) cycle
            self%listed = self%listed + 1
            self%runners_up(self%listed) = k
        end do
    end subroutine list_runners_up

    !> The farthest on the list, from which those that have come too near are struck.
    pure subroutine choose_runner_up(self, constraints, active, x, chosen)
        type(pricing), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        type(active_set), intent(in) :: active
        real(dp), intent(in) :: x(constraints%n)
        integer, intent(out) :: chosen
        real(dp) :: distance, farthest
        integer :: i, k, kept

        chosen = 0
        farthest = 0
        kept = 0
        do i = 1, self%listed
            k = self%runners_up(i)
            if (active%sides(k) /= inactive .or. self%excused(k)) cycle
            self%activities(k) = constraints%activity(k, x)
            distance = violation(self, constraints, k)/max(constraints%length(k), tiny(distance))
            if (.not. distance > self%least_distance) cycle
            kept = kept + 1
            self%runners_up(kept) = k
            if (distance > farthest) chosen = k
            farthest = max(farthest, distance)
        end do
        self%listed = kept
    end subroutine choose_runner_up

    pure real(dp) function violation(self, constraints, k)
        type(pricing), intent(in) :: self
        type(qp_constraints), intent(in) :: constraints
        integer, intent(in) :: k
        violation = max(constraints%lower(k) - self%activities(k), &
            self%activities(k) - constraints%upper(k))
    end function violation

    pure subroutine estimate_noise(self, active)
        type(pricing), intent(inout) :: self
        type(active_set), intent(in) :: active
        self%noise(:) = self%relative_noise*self%peak
        call envelop(active%n, self%noise, active%spread)
    end subroutine estimate_noise

    !> Constraint k has been projected, and is a combination of the active ones. Pass over it for
    !> the rest of this search if it holds, to a relative tolerance, wherever they hold exactly.
    !> The errors in x cancel from this test.
    pure subroutine excuse_if_implied(self, constraints, active, x, k, side, tolerance, excused)
        class(pricing), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        type(active_set), intent(in) :: active
        real(dp), intent(in) :: x(constraints%n), tolerance
        integer, intent(in) :: k, side
        logical, intent(out) :: excused
        ! How far the residuals of the active constraints may have outgrown their estimate.
        real(dp), parameter :: margin = 1.0e4_dp
        real(dp) :: excess, error
        integer :: place

        call estimate_noise(self, active)
        self%noise(:) = self%noise + tolerance*abs(x)
        excess = constraints%activity(k, x) - constraints%limit(k, side)
        error = constraints%magnitude(k, self%noise)
        ! Most violations are far too large to need the sums below.
        excused = side*excess <= active%total_reach*maxval(self%noise/active%spread)*margin
        if (.not. excused) return
        do place = 1, active%count
            associate (member => active%members(place), fraction => active%dual(place))
                if (fraction == 0) cycle
                excess = excess - fraction*(constraints%activity(member%index, x) - member%limit)
                error = error + abs(fraction)*constraints%magnitude(member%index, self%noise)
            end associate
        end do
        excused = side*excess <= error
        self%excused(k) = excused
    end subroutine excuse_if_implied

end module thalweg_qp_pricing
