!> A look along every axis from the best point, and a pattern move on what it shows. A polytope
!> that has flattened, on a bound or of itself, cannot see some directions; a poll sees them all.
!> Successive moves are quasi-Newton steps, as if the function were smooth, but they only propose
!> points: as everywhere in the search, a point is accepted by its value alone (Hooke and Jeeves
!> 1961).
module thalweg_coordinate_poll
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_outcome, only: solver_outcome
    use thalweg_resolution, only: least_step
    use thalweg_secant_pairs, only: secant_pairs
    use thalweg_stencils, only: central_points, parabola_curvature, parabola_slope
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: unnoticed, lengthen

    ! How many moves are remembered. Their arithmetic is slight beside a poll's evaluations.
    integer, parameter :: memory = 20

    !> Give a poll the target attribute: its pairs point into it.
    type, public :: coordinate_poll
        !> The point last polled. Its gradient holds the slopes of the parabolas along the axes.
        type(iterate) :: center
        !> The length of the look along each axis, and the curvature that it found.
        real(dp), allocatable :: steps(:), curvature(:)
        !> Whether a bound holds each variable.
        logical, allocatable :: held(:)
        real(dp), allocatable, private :: trial(:), direction(:)
        !> The center before, whose value is infinite if there was none, and the moves so far.
        type(iterate), private :: previous
        type(secant_pairs), private :: pairs
        real(dp), allocatable, private :: history(:, :, :)
    contains
        procedure, non_overridable :: prepare, begin, advance, level, finds_kink
    end type coordinate_poll

contains

    subroutine prepare(self, n, outcome)
        class(coordinate_poll), intent(inout), target :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        call self%center%prepare(n, outcome)
        call self%previous%prepare(n, outcome)
        allocate (self%steps(n), self%curvature(n), self%trial(n), self%direction(n), &
            self%held(n), self%history(n, memory, 2), stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return
        call self%pairs%prepare(self%history, .false., outcome)
        self%center%gradient(:) = 0
        self%curvature(:) = 0
    end subroutine prepare

    !> Begin with `steps` set to a polytope's extents, and lengthen those that have collapsed.
    pure subroutine begin(self, eval, typical)
        class(coordinate_poll), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: typical(:)
        real(dp), parameter :: flattest = 1.0e-3_dp
        real(dp) :: least

        associate (x_scale => self%trial)
            x_scale = max(abs(eval%outcome%x), typical)
            if (allocated(eval%scale)) x_scale = eval%scale
            least = flattest*min(1.0_dp, maxval(self%steps/x_scale))
            ! Over less than this, rounding would hide the curvature.
            least = max(least, sqrt(eval%base%precision))
            self%steps(:) = max(self%steps, least*x_scale)
        end associate
        self%center%value = infinity
        call self%pairs%clear()
    end subroutine begin

    !> Look around the evaluator's best point and move on, in about 2n + 3 evaluations.
    subroutine advance(self, eval, typical)
        class(coordinate_poll), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: typical(:)
        integer :: j

        call swap(self%center, self%previous)
        self%center%x(:) = eval%outcome%x
        self%trial(:) = self%center%x
        self%center%value = eval%outcome%value
        do j = 1, size(typical)
            call poll_axis(self, eval, j)
            if (.not. eval%outcome%running()) return
        end do
        call choose_direction(self, eval, typical)
        call follow_direction(self, eval)
    end subroutine advance

    !> Fit a parabola along axis j, with a step at which the function is finite and visibly changes.
    subroutine poll_axis(self, eval, j)
        type(coordinate_poll), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        integer, parameter :: max_retreats = 3
        real(dp) :: x, moved(2), offset(2), delta(2), growth
        integer :: side, retreats

        x = self%center%x(j)
        growth = 0
        retreats = 0
        associate (h => self%steps(j), f => self%center%value, slope => self%center%gradient(j), &
            curvature => self%curvature(j))
            h = max(h, least_step(eval, x))
            do
                call central_points(eval%bounds, j, x, h, moved(1), moved(2))
                delta = 0
                do side = 1, 2
                    self%trial(j) = moved(side)
                    if (moved(side) == x) cycle
                    call eval%value(self%trial, delta(side))
                    delta(side) = delta(side) - f
                end do
                if (all(unnoticed(eval, f, delta)) .and. retreats == 0 .and. moved(1) /= x) then
                    if (.not. lengthen(h, x, growth)) exit
                else if (maxval(delta) == infinity .and. minval(delta) >= 0) then
                    retreats = retreats + 1
                    if (retreats > max_retreats .or. .not. eval%outcome%running()) exit
                    h = max(h/8, least_step(eval, x))
                else
                    exit
                end if
            end do
            self%trial(j) = x

            offset = moved - x
            side = minloc(delta, dim=1)
            slope = 0
            curvature = 0
            if (all(offset /= 0 .and. is_finite(delta))) then
                slope = parabola_slope(offset(1), delta(1), offset(2), delta(2))
                curvature = abs(parabola_curvature(offset(1), delta(1), offset(2), delta(2)))
            else if (delta(side) < 0) then
                slope = delta(side)/offset(side)
            end if
            if (.not. (is_finite(slope) .and. is_finite(curvature))) then
                slope = 0
                curvature = 0
            end if
            self%held(j) = moved(1) == x .or. (eval%bounds%blocks(j, x, -slope) .and. &
                all(delta > 0))
            if (eval%bounds%blocks(j, x, -slope)) slope = 0
        end associate
    end subroutine poll_axis

    !> The step to the bottom of each parabola, corrected by what the earlier moves have shown.
    subroutine choose_direction(self, eval, typical)
        type(coordinate_poll), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: typical(:)
        real(dp) :: reach
        integer :: j

        associate (x => self%center%x, slope => self%center%gradient, pairs => self%pairs)
            do j = 1, size(x)
                reach = max(abs(x(j)), typical(j), 4*self%steps(j))
                pairs%diagonal(j) = 1/max(self%curvature(j), abs(slope(j))/reach, tiny(reach))
            end do
            if (self%previous%value < infinity) then
                if (.not. pairs%add(self%previous, self%center, victim=1)) call pairs%clear()
            end if
            call pairs%descend(slope, self%direction)
            do j = 1, size(x)
                if (eval%bounds%blocks(j, x(j), self%direction(j))) self%direction(j) = 0
            end do
            if (dot(size(x), slope, self%direction) < 0) return
            self%direction(:) = -pairs%diagonal*slope
        end associate
    end subroutine choose_direction

    !> Try the bottoms of parabolas that have the polled slope and pass through the last trial.
    subroutine follow_direction(self, eval)
        type(coordinate_poll), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        ! Trials that lengthen the move as fast as is allowed are not counted: each has gained.
        integer, parameter :: max_trials = 6
        real(dp), parameter :: shortest = 0.02_dp, longest = 8, near_enough = 0.05_dp
        real(dp) :: descent, length, factor, f, f_trial, f_least
        integer :: trials

        descent = -dot(size(self%direction), self%center%gradient, self%direction)
        if (.not. descent > 0) return
        f = self%center%value
        length = 1
        f_least = f
        trials = 0
        do while (trials < max_trials)
            self%trial(:) = self%center%x + length*self%direction
            call eval%value(self%trial, f_trial)
            if ((f_least < f .and. f_trial >= f_least) .or. .not. eval%outcome%running()) exit
            f_least = min(f_least, f_trial)
            factor = 1/max(1/longest, min(1/shortest, 2*(1 + (f_trial - f)/(length*descent))))
            if (abs(factor - 1) < near_enough .or. .not. length*descent > eval%noise(f)) exit
            if (factor < longest .or. f_trial >= f) trials = trials + 1
            length = factor*length
        end do
    end subroutine follow_direction

    !> Bring each step towards the length at which its parabola rises by `delta`. Change is gradual,
    !> since a rough function has no such length.
    pure subroutine level(self, delta)
        class(coordinate_poll), intent(inout) :: self
        real(dp), intent(in) :: delta
        real(dp), parameter :: most_change = 10
        integer :: j

        do j = 1, size(self%steps)
            if (self%curvature(j) == 0) cycle
            self%steps(j) = max(self%steps(j)/most_change, &
                min(self%steps(j)*most_change, sqrt(2*delta/self%curvature(j))))
        end do
    end subroutine level

    !> Whether the point just polled lies in a kink. A look that is k times as wide finds the
    !> same curvature on a parabola, 1/k of it in a kink, and 1/k**2 in noise. A parabola that
    !> rises out of noise can mimic a kink at one width, so a wider look must confirm it.
    logical function finds_kink(self, eval)
        class(coordinate_poll), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), parameter :: widenings(2) = [16, 4]
        real(dp) :: h, inner, outer
        integer :: i, j

        finds_kink = .false.
        j = maxloc(self%curvature*self%steps**2, dim=1)
        h = self%steps(j)
        outer = self%curvature(j)
        if (unnoticed(eval, self%center%value, outer*h**2)) return
        do i = 1, size(widenings)
            h = widenings(i)*h
            inner = outer
            outer = curvature_across(self, eval, j, h)
            if (.not. outer > inner/widenings(i)**1.5_dp) return
            if (.not. outer < inner/sqrt(widenings(i))) return
        end do
        finds_kink = .true.
    end function finds_kink

    !> The curvature along axis j from a step h to each side, or 0 if a bound leaves no room for it.
    real(dp) function curvature_across(self, eval, j, h) result(curvature)
        type(coordinate_poll), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: h
        real(dp) :: x, moved(2), delta(2)
        integer :: side

        curvature = 0
        x = self%center%x(j)
        call central_points(eval%bounds, j, x, h, moved(1), moved(2))
        if (.not. (moved(1) > x .and. moved(2) < x)) return
        self%trial(:) = self%center%x
        do side = 1, 2
            self%trial(j) = moved(side)
            call eval%value(self%trial, delta(side))
        end do
        delta = delta - self%center%value
        curvature = parabola_curvature(moved(1) - x, delta(1), moved(2) - x, delta(2))
    end function curvature_across

    !> Whether a rise from the value f is too near the rounding error to steer by.
    elemental logical function unnoticed(eval, f, delta)
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in) :: f, delta
        unnoticed = abs(delta) <= 32*eval%noise(f)
    end function unnoticed

    !> Lengthen an unnoticed step from x, ever faster, up to about the larger of |x| and 1. False if
    !> it is that long already. `growth` is zero at first.
    logical function lengthen(h, x, growth)
        real(dp), intent(inout) :: h, growth
        real(dp), intent(in) :: x
        real(dp) :: longest

        longest = max(abs(x), 1.0_dp)/4
        lengthen = abs(h) < longest
        growth = max(8.0_dp, growth*sqrt(growth))
        if (lengthen) h = sign(min(longest, growth*abs(h)), h)
    end function lengthen

end module thalweg_coordinate_poll
