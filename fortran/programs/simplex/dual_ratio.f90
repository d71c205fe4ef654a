!> The dual method's choice of an entering variable: the bound-flipping ratio test, with Harris's
!> tolerance (Maros 2003; Koberstein 2005, chapter 6).
!>
!> As the dual step grows, reduced costs reach zero one after another. A variable with two bounds
!> can then flip to the other, which takes a fraction of the leaving variable's infeasibility, and
!> the step goes on until none would be left. Breakpoints that lie within the tolerance of each
!> other form a group, from which the largest pivot is taken.
module thalweg_dual_ratio
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_simplex_state, only: either_way, simplex_state
    implicit none
    private

    ! An earlier group is preferred to one whose pivot is below this fraction of the largest, or of
    ! 1.
    real(dp), parameter :: sound_fraction = 0.1_dp
    ! The search for breakpoints widens by this factor at a time.
    real(dp), parameter :: widening = 8

    !> A variable whose reduced cost is `slack` from zero, and nears it at the rate `alpha`.
    type :: breakpoint
        real(dp) :: alpha, slack
        integer :: entry, variable
    end type breakpoint

    type, public :: dual_ratio_test
        !> The entering variable's place in the tableau's row, or 0 if there is none.
        integer :: entry = 0
        !> The variables of points(:flips) flip.
        integer :: flips = 0
        type(breakpoint), allocatable :: points(:)
        integer, allocatable, private :: group_start(:)
    contains
        procedure, non_overridable :: create, choose
    end type dual_ratio_test

contains

    subroutine create(self, variables, stat)
        class(dual_ratio_test), intent(out) :: self
        integer, intent(in) :: variables
        integer, intent(out) :: stat
        allocate (self%points(variables + 1), self%group_start(variables + 1), stat=stat)
    end subroutine create

    !> `excess` is the leaving variable less the bound that it violates.
    pure subroutine choose(self, state, excess, least_pivot)
        class(dual_ratio_test), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        real(dp), intent(in) :: excess, least_pivot
        integer :: count, groups

        self%entry = 0
        self%flips = 0
        call collect(self, state, sign(1.0_dp, excess), least_pivot, count)
        if (count == 0) return
        call narrow(self, state, abs(excess), count)
        call form_groups(self, state, abs(excess), count, groups)
        call pick(self, groups)
    end subroutine choose

    pure subroutine collect(self, state, direction, least_pivot, count)
        type(dual_ratio_test), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        real(dp), value :: direction, least_pivot
        integer, intent(out) :: count
        real(dp) :: alpha, move
        integer :: j, k, next

        next = 1
        do k = 1, state%row%count
            j = state%row%index(k)
            alpha = direction*state%row%value(k)
            move = state%move(j)
            if (move > (1 + either_way)/2) move = sign(1.0_dp, alpha)
            self%points(next) = breakpoint(move*alpha, move*state%d(j), k, j)
            next = next + merge(1, 0, move*alpha > least_pivot)
        end do
        count = next - 1
    end subroutine collect

    !> Bring the nearest breakpoints to the front, until they are enough to end the step, and forget
    !> the others. Forming the groups of a long row would otherwise take quadratic time.
    pure subroutine narrow(self, state, slope, count)
        type(dual_ratio_test), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        real(dp), value :: slope
        integer, intent(inout) :: count
        integer :: taken

        taken = 0
        do while (taken < count .and. slope > 0)
            call take_within(widening*longest_step(self%points(taken + 1:count), &
                state%dual_tolerance), self%points(:count), state, taken, slope)
        end do
        count = taken
    end subroutine narrow

    pure subroutine form_groups(self, state, slope, count, groups)
        type(dual_ratio_test), intent(inout) :: self
        type(simplex_state), intent(in) :: state
        real(dp), value :: slope
        integer, intent(in) :: count
        integer, intent(out) :: groups
        integer :: taken

        taken = 0
        groups = 0
        self%group_start(1) = 1
        do while (taken < count .and. slope > 0)
            call take_within(longest_step(self%points(taken + 1:count), state%dual_tolerance), &
                self%points(:count), state, taken, slope)
            groups = groups + 1
            self%group_start(groups + 1) = taken + 1
        end do
    end subroutine form_groups

    !> The longest step that leaves every reduced cost within the tolerance of its sign.
    pure real(dp) function longest_step(points, tolerance) result(step)
        type(breakpoint), intent(in), contiguous :: points(:)
        real(dp), value :: tolerance
        integer :: k

        step = infinity
        do k = 1, size(points)
            if (points(k)%slack + tolerance < step*points(k)%alpha) then
                step = (points(k)%slack + tolerance)/points(k)%alpha
            end if
        end do
        step = max(0.0_dp, step*(1 + 4*eps))
    end function longest_step

    !> Extend points(:taken) by those that a step passes, and reduce the slope by their flips.
    pure subroutine take_within(step, points, state, taken, slope)
        real(dp), value :: step
        type(breakpoint), intent(inout), contiguous :: points(:)
        type(simplex_state), intent(in) :: state
        integer, intent(inout) :: taken
        real(dp), intent(inout) :: slope
        type(breakpoint) :: point
        integer :: k

        do k = taken + 1, size(points)
            ! Written so that a NaN is taken, and cannot make the callers' loops endless.
            if (points(k)%slack > step*points(k)%alpha) cycle
            point = points(k)
            taken = taken + 1
            points(k) = points(taken)
            points(taken) = point
            slope = slope - point%alpha*(state%upper(point%variable) - state%lower(point%variable))
        end do
    end subroutine take_within

    !> Take the largest pivot of the last group that has a sound one.
    pure subroutine pick(self, groups)
        type(dual_ratio_test), intent(inout) :: self
        integer, intent(in) :: groups
        real(dp) :: enough
        integer :: group, best, k

        enough = 0
        do k = 1, self%group_start(groups + 1) - 1
            enough = max(enough, self%points(k)%alpha)
        end do
        enough = sound_fraction*min(1.0_dp, enough)
        do group = groups, 1, -1
            best = self%group_start(group)
            do k = best + 1, self%group_start(group + 1) - 1
                if (self%points(k)%alpha > self%points(best)%alpha) best = k
            end do
            self%entry = self%points(best)%entry
            self%flips = self%group_start(group) - 1
            if (self%points(best)%alpha >= enough) return
        end do
    end subroutine pick

end module thalweg_dual_ratio
