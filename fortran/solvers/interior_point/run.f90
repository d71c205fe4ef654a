!> A run of the interior-point method, and what it does where it cannot simply take the next step:
!> at a stationary point, and when the line search fails.
module thalweg_barrier_run
    use thalweg_barrier_escape, only: leave_plateau, leave_saddle
    use thalweg_barrier_newton, only: newton_system
    use thalweg_barrier_restoration, only: least_violation, restore, restored
    use thalweg_barrier_search, only: filter_search
    use thalweg_barrier_start, only: restart_at
    use thalweg_barrier_state, only: barrier_state
    use thalweg_barrier_stopping, only: barrier_error
    use thalweg_barrier_verification, only: compare_slopes, examine, is_small
    use thalweg_final_check, only: final_check
    use thalweg_kinds, only: dp, infinity
    use thalweg_status, only: is_success, status_infeasible, status_iteration_limit, &
        status_no_progress, status_rounding_limit, status_running, status_unbounded
    use thalweg_text, only: text
    implicit none
    private

    !> A run that can get no further is still a success within this multiple of its tolerances.
    !> Those for differences have taken most of it already.
    real(dp), parameter :: leniency = 1.0e3_dp

    type, public :: barrier_run
        type(barrier_state) :: s
        type(newton_system) :: system
        type(filter_search) :: search
        type(barrier_error) :: error
        type(final_check) :: check
        !> The first iterate.
        real(dp), allocatable :: first(:)
        integer :: max_iterations = 0
        !> Whether the error is that of the iterate, and whether the observer has yet to see that.
        logical :: assessed = .false., unreported = .false.
        !> Steps in a row that gained nothing, and the least error that they have failed to halve.
        integer :: idle_steps = 0
        real(dp) :: least_distance = infinity
        !> Steps in a row that the search cut very short, away from the constraints.
        integer :: short_steps = 0
        !> Steps since the error, already near its tolerance, was last halved.
        integer :: near_steps = 0
        integer, private :: remedies = 0
    contains
        procedure, non_overridable :: count_step, lower_barrier, use_central, conclude, recover
        procedure, non_overridable :: is_nearly_stationary
    end type barrier_run

contains

    pure subroutine count_step(self)
        class(barrier_run), intent(inout) :: self

        self%s%outcome%iterations = self%s%outcome%iterations + 1
        self%unreported = .true.
        self%assessed = .false.
    end subroutine count_step

    !> Fiacco and McCormick's rule, made superlinear.
    pure subroutine lower_barrier(self)
        class(barrier_run), intent(inout) :: self

        associate (mu => self%s%mu)
            mu = max(self%error%least_barrier(self%s)/2, min(mu/5, mu*sqrt(mu)))
        end associate
        call restart(self)
    end subroutine lower_barrier

    pure subroutine restart(self)
        type(barrier_run), intent(inout) :: self

        call self%search%clear()
        self%idle_steps = 0
        self%near_steps = 0
        self%least_distance = infinity
    end subroutine restart

    pure logical function is_nearly_stationary(self)
        class(barrier_run), intent(in) :: self
        is_nearly_stationary = self%error%is_stationary(self%s, self%system, &
            merge(leniency, leniency/100, self%s%is_exact()))
    end function is_nearly_stationary

    !> Replace any forward differences by central ones.
    subroutine use_central(self, switched)
        class(barrier_run), intent(inout), target :: self
        logical, intent(out) :: switched
        logical :: usable

        associate (s => self%s, point => self%s%point)
            switched = s%objective%forward .or. s%normals%differences%forward
            if (.not. switched) return
            s%objective%forward = .false.
            s%normals%differences%forward = .false.
            call s%trial%copy_values(point%constrained_point)
            s%trial%slack(:) = point%slack
            s%trial%room(:) = point%room
            call s%measure()
            call s%differentiate(usable)
            if (usable) call s%advance()
        end associate
        self%assessed = .false.
        call restart(self)
    end subroutine use_central

    !> End the run with the proposed status, a success or a stall, unless it is not true.
    subroutine conclude(self, proposed)
        class(barrier_run), intent(inout), target :: self
        integer, intent(in) :: proposed
        ! Where the constraints hold back all but this much of the gradient, no ray leads down.
        real(dp), parameter :: balanced = 0.01_dp
        real(dp) :: noise, negligible
        integer :: status, culprit
        logical :: moved

        status = proposed
        associate (s => self%s, error => self%error)
            negligible = error%function_tolerance*error%level + 10*error%value_noise
            call self%use_central(moved)
            if (moved) return
            if (is_success(status)) then
                call leave_saddle(s, self%system, negligible, moved)
                if (moved) call go_on(self)
                if (moved) return
            end if
            culprit = -1
            if (s%curvature%has_secants) then
                call compare_slopes(s, self%first, culprit, noise)
            else
                call compare_slopes(s, self%first, culprit, noise, self%system%kkt%diagonal)
            end if
            if (is_supplied(s, culprit)) then
                call blame(s, culprit)
            else if (is_small(s) .and. error%violation <= 100) then
                call examine(s, error, self%check, self%system%convexity == 0 .and. &
                    .not. s%curvature%has_secants, status)
                if (status /= status_running) call self%check%conclude(s%eval, status)
                if (.not. s%outcome%running()) return
                call restart_at(s, self%check%x, moved)
                if (.not. moved) call s%outcome%finish(status_no_progress)
                if (moved) call go_on(self)
            else if (self%check%history%has_diverged(s%point%x, s%point%value) .and. &
                (error%value_noise > error%level/leniency .or. .not. (is_success(status) .or. &
                error%sized_dual < balanced*error%gradient_scale))) then
                call s%outcome%finish(status_unbounded)
            else
                if (is_success(status)) call leave_plateau(s, self%system, &
                    negligible + 10*s%weight*noise, moved)
                if (moved) call go_on(self)
                if (.not. moved) call s%outcome%finish(status)
            end if
        end associate
    end subroutine conclude

    pure logical function is_supplied(s, culprit)
        type(barrier_state), intent(in) :: s
        integer, intent(in) :: culprit

        is_supplied = culprit == 0 .and. s%eval%problem%has_gradient
        if (culprit > 0) is_supplied = s%normals%supplied(culprit)
    end function is_supplied

    subroutine blame(s, culprit)
        type(barrier_state), intent(inout) :: s
        integer, intent(in) :: culprit
        character(len=48) :: name

        name = "the objective"
        if (culprit > 0) name = "constraint "//trim(text(culprit))//" (counting from 1)"
        call s%outcome%finish(status_no_progress, "No further progress can be made: the "// &
            "derivative that was supplied for "//trim(name)//" disagrees with the function's "// &
            "values, and may be wrong.")
    end subroutine blame

    !> The iterate has jumped to a lower point.
    subroutine go_on(self)
        type(barrier_run), intent(inout) :: self

        self%assessed = .false.
        if (self%s%outcome%iterations >= self%max_iterations) then
            call self%s%outcome%finish(status_iteration_limit)
            return
        end if
        call self%count_step()
        call self%s%curvature%secants%forget()
        call restart(self)
    end subroutine go_on

    !> No step was `found`, or none along it was acceptable, or several have gained nothing.
    subroutine recover(self, found)
        class(barrier_run), intent(inout), target :: self
        logical, intent(in) :: found
        integer, parameter :: max_remedies = 3
        real(dp) :: noise
        integer :: culprit
        logical :: switched

        call self%use_central(switched)
        associate (s => self%s, error => self%error)
            if (switched .or. .not. s%outcome%running()) return
            if (found .and. self%is_nearly_stationary()) then
                call self%conclude(status_rounding_limit)
            else if (error%violation > 1 .and. error%primal > 0) then
                call regain_feasibility(self)
            else if (s%mu > error%least_barrier(s) .and. size(s%z) > 0) then
                call self%lower_barrier()
            else if (self%remedies < max_remedies) then
                ! Noise, an old filter, poor multipliers or poor secants may be in the way.
                self%remedies = self%remedies + 1
                call compare_slopes(s, self%first, culprit, noise)
                if (noise > 100*s%eval%noise(s%point%value) .and. &
                    noise*s%weight < error%level/leniency) s%eval%measured_noise = noise
                call s%curvature%secants%forget()
                if (self%remedies > 1) call self%system%estimate_multipliers(s)
                self%assessed = .false.
                call restart(self)
            else
                call self%conclude(status_no_progress)
            end if
        end associate
    end subroutine recover

    subroutine regain_feasibility(self)
        type(barrier_run), intent(inout), target :: self
        real(dp) :: noise
        integer :: ending, culprit, before

        associate (s => self%s)
            before = s%outcome%iterations
            call restore(s, self%system, self%search, self%max_iterations, ending)
            self%assessed = .false.
            self%idle_steps = 0
            self%short_steps = 0
            if (.not. s%outcome%running()) return
            if (ending /= restored .and. s%outcome%iterations > before .and. &
                s%eval%feasible(s%point%constrained_point)) then
                call self%search%clear()
                ending = restored
            end if
            if (ending == restored) then
                call s%curvature%secants%forget()
                call self%system%estimate_multipliers(s)
                return
            end if
            call compare_slopes(s, self%first, culprit, noise)
            if (culprit > 0 .and. is_supplied(s, culprit)) then
                call blame(s, culprit)
            else if (ending == least_violation .and. .not. s%eval%feasible(s%eval%best)) then
                call s%outcome%finish(status_infeasible, "The problem is locally infeasible: "// &
                    "the constraints are violated, and no nearby point violates them less.")
            else
                call s%outcome%finish(status_no_progress, &
                    "The method could not get back to the "// &
                    "constraints. They may be degenerate or rough here.")
            end if
        end associate
    end subroutine regain_feasibility

end module thalweg_barrier_run
