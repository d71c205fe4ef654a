!> Steps within bounds from a few secant pairs, for methods that differ in which pairs they keep.
!> A variable that its own diagonal step would take to a bound is sent there, and the others take
!> the quasi-Newton step (Bertsekas 1982). So any number of bounds can be met or left at once.
module thalweg_secant_model
    use thalweg_bounds, only: box
    use thalweg_descent, only: descent_model
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp, is_finite
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_secant_pairs, only: secant_pairs
    use thalweg_vectors, only: norm
    implicit none
    private

    !> The most iterations, unless the options say otherwise.
    integer, parameter, public :: default_iterations = 15000

    type, abstract, extends(descent_model), public :: secant_model
        type(secant_pairs) :: pairs
        !> If positive, the reduction in f that is expected of the first step.
        real(dp) :: expected_reduction = 0
    contains
        procedure :: reset, propose
        procedure, non_overridable :: learn
    end type secant_model

contains

    !> A diagonal of the curvatures measured, or one whose step makes the reduction expected, or
    !> else changes no variable by more than a fraction of its size.
    subroutine reset(self, eval, point)
        class(secant_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), parameter :: fraction = 0.3_dp
        real(dp) :: steepest, level
        integer :: j

        associate (d => self%pairs%diagonal, slopes => self%search%spare%x)
            steepest = 0
            do j = 1, size(d)
                d(j) = max(abs(point%x(j)), 1.0_dp)
                if (allocated(eval%options%typical_x)) d(j) = eval%options%typical_x(j)
                if (allocated(eval%scale)) d(j) = eval%scale(j)
                slopes(j) = abs(point%gradient(j))*d(j)
                if (eval%bounds%blocks(j, point%x(j), -point%gradient(j))) slopes(j) = 0
                steepest = max(steepest, slopes(j)*(d(j)/eval%size_of(j, point%x(j), d(j))))
            end do
            level = fraction/max(steepest, tiny(steepest))
            if (self%expected_reduction > 0 .and. steepest > 0) then
                level = 2*(sqrt(self%expected_reduction)/norm(size(d), slopes))**2
            end if
            if (.not. (steepest > 0 .and. level > 0 .and. is_finite(level))) level = 1
            d = d*(d*level)
            if (allocated(self%axis_curvature)) then
                where (self%axis_curvature > 0) d = 1/self%axis_curvature
            end if
        end associate
        self%pairs%level = 1
        call self%pairs%clear()
        self%expected_reduction = 0
    end subroutine reset

    !> Add the pair from `point` to `trial`, as secant_pairs%add does.
    logical function learn(self, point, trial, victim) result(kept)
        class(secant_model), intent(inout) :: self
        type(iterate), intent(in) :: point, trial
        integer, intent(in) :: victim

        kept = self%pairs%add(point, trial, victim)
        self%step => self%pairs%s(:, self%pairs%latest)
    end function learn

    subroutine propose(self, eval, point, step)
        class(secant_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(out), contiguous :: step(:)
        integer, parameter :: max_revisions = 2
        logical :: spoilt
        integer :: revision

        ! Differences may have been sharpened since the last pair was added.
        if (.not. eval%problem%has_gradient) call self%pairs%project(point%gradient)
        if (.not. eval%bounds%bounded) then
            call self%pairs%descend(point%gradient, step)
            return
        end if
        call choose_held(self%pairs, eval%bounds, point%x, point%gradient)
        do revision = 0, max_revisions
            if (revision > 0) call hold_outgoing(self%pairs, eval%bounds, point, step)
            call self%pairs%descend(point%gradient, step)
            call complete(self%pairs, eval%bounds, point%x, point%gradient, step, spoilt)
            if (.not. spoilt) exit
        end do
    end subroutine propose

    !> Hold the variables that their diagonal steps would take to a bound, and free the others.
    subroutine choose_held(pairs, bounds, x, g)
        type(secant_pairs), intent(inout) :: pairs
        type(box), intent(in) :: bounds
        real(dp), intent(in), contiguous :: x(:), g(:)
        real(dp) :: reach, margin
        integer :: j

        do j = 1, size(x)
            reach = x(j) - pairs%level*pairs%diagonal(j)*g(j)
            ! This takes no branch on which bound is near, which would be hard to predict.
            margin = min(max(reach - bounds%lower(j), -g(j)), max(bounds%upper(j) - reach, g(j)))
            if ((margin <= 0) .eqv. (pairs%free(j) > 0)) call pairs%toggle(j, g(j))
        end do
    end subroutine choose_held

    !> Add the held variables' diagonal steps, and drop every move that a bound bars. The step is
    !> `spoilt` if the bounds cut off most of its descent.
    subroutine complete(pairs, bounds, x, g, step, spoilt)
        type(secant_pairs), intent(in) :: pairs
        type(box), intent(in) :: bounds
        real(dp), intent(in), contiguous :: x(:), g(:)
        real(dp), intent(inout), contiguous :: step(:)
        logical, intent(out) :: spoilt
        real(dp), parameter :: least_fraction = 0.1_dp
        real(dp) :: whole, kept, move, allowed
        integer :: j

        whole = 0
        kept = 0
        do j = 1, size(x)
            whole = whole + g(j)*step(j)
            move = step(j) - (1 - pairs%free(j))*pairs%level*pairs%diagonal(j)*g(j)
            allowed = max(bounds%lower(j) - x(j), min(bounds%upper(j) - x(j), move))
            kept = kept + g(j)*allowed
            step(j) = merge(move, 0.0_dp, allowed /= 0)
        end do
        spoilt = kept > least_fraction*whole
    end subroutine complete

    !> Hold the free variables that the step takes beyond a bound.
    subroutine hold_outgoing(pairs, bounds, point, step)
        type(secant_pairs), intent(inout) :: pairs
        type(box), intent(in) :: bounds
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: step(:)
        real(dp) :: reach
        integer :: j

        do j = 1, size(step)
            reach = point%x(j) + step(j)
            if (reach >= bounds%lower(j) .and. reach <= bounds%upper(j)) cycle
            if (pairs%free(j) > 0) call pairs%toggle(j, point%gradient(j))
        end do
    end subroutine hold_outgoing

end module thalweg_secant_model
