!> How a run of the SQP method changes course when its steps fail, and how it ends.
module thalweg_sqp_recovery
    use thalweg_kinds, only: dp, infinity
    use thalweg_reduced_space, only: reduced_space
    use thalweg_sqp_elastic, only: elastic_subproblem
    use thalweg_sqp_report, only: record
    use thalweg_sqp_restoration, only: restore
    use thalweg_sqp_search, only: merit_search
    use thalweg_sqp_state, only: regular, sqp_state
    use thalweg_sqp_stopping, only: kkt_error
    use thalweg_status, only: is_success, status_false_convergence, status_infeasible, &
        status_iteration_limit, status_no_progress, status_not_finite, status_numerical_failure, &
        status_rounding_limit, status_running, status_slow_progress, status_unbounded
    use thalweg_vectors, only: norm
    implicit none
    private

    ! How often the Hessian is reset at one value of the objective, and a lost run is taken back.
    integer, parameter :: max_resets = 3, max_retreats = 3

    !> The state, with the parts that act on it and what is remembered of earlier steps.
    type, public :: sqp_run
        type(sqp_state) :: s
        type(elastic_subproblem) :: relaxed
        type(merit_search) :: search
        type(kkt_error) :: kkt
        !> The kind of the step that has yet to be reported, or 0.
        integer :: unreported = 0
        !> Whether the point is to be examined as soon as its multipliers are known.
        logical :: interrupted = .false.
        !> Steps in a row that gained nothing, and that were cut very short.
        integer :: idle_steps = 0, short_steps = 0
        !> Elastic steps since the violation last fell well below the least at which one began.
        integer :: elastic_steps = 0
        real(dp) :: elastic_violation = infinity
        !> The least residual since the steps turned idle.
        real(dp) :: least_residual = infinity
        integer, private :: restorations = 0, retreats = 0, resets = 0
        !> Steps that needed relaxation since the best value fell.
        integer, private :: fruitless_steps = 0
        real(dp), private :: reset_value = infinity, best_value = infinity
    contains
        procedure, non_overridable :: recover, switch_to_central, regain_feasibility, conclude
        procedure, non_overridable :: watch_for_cusp, watch_for_noise
    end type sqp_run

contains

    !> No step could be taken. Try the remedies in turn, from the cheapest.
    subroutine recover(self)
        class(sqp_run), intent(inout) :: self
        ! A step this short has measured the curvature at the point itself.
        real(dp), parameter :: local = 1.0e-5_dp, restored_fraction = 0.1_dp
        real(dp) :: curvature, local_curvature
        logical :: feasible, switched

        associate (s => self%s, kkt => self%kkt)
            if (.not. s%outcome%running()) return
            self%idle_steps = 0
            feasible = s%eval%feasible(s%point)
            if (feasible .or. s%kind == regular) then
                call self%switch_to_central(switched)
                if (switched) return
            end if
            local_curvature = merge(s%curvature, 0.0_dp, s%last_length < local)
            curvature = s%curvature
            if (self%search%curvature < infinity) curvature = max(curvature, self%search%curvature)

            if (s%kind /= regular .and. .not. feasible) then
                call self%regain_feasibility(restored_fraction)
            else if (kkt%within_rounding(s, local_curvature)) then
                call self%conclude(status_rounding_limit)
            else if (s%hessian%age > 0 .and. self%resets < max_resets) then
                call reset(self)
            else if (kkt%within_rounding(s, curvature)) then
                call self%conclude(status_rounding_limit)
            else if (.not. feasible) then
                call self%regain_feasibility(restored_fraction)
            else
                call self%conclude(merge(status_no_progress, status_numerical_failure, &
                    s%kind == regular))
            end if
        end associate
    end subroutine recover

    !> Turn from forward to central differences, if the gradients are forward ones.
    subroutine switch_to_central(self, switched)
        class(sqp_run), intent(inout) :: self
        logical, intent(out) :: switched

        switched = self%s%source%is_forward()
        if (.not. switched) return
        call self%s%source%use_central()
        switched = self%s%refresh()
        self%idle_steps = 0
    end subroutine switch_to_central

    subroutine reset(self)
        type(sqp_run), intent(inout) :: self
        real(dp), parameter :: clear_reduction = 100

        associate (s => self%s)
            if (s%point%value < self%reset_value - clear_reduction*self%search%noise) then
                self%resets = 0
            end if
            self%reset_value = min(self%reset_value, s%point%value)
            self%resets = self%resets + 1
            call restart(self)
        end associate
    end subroutine reset

    subroutine restart(self)
        type(sqp_run), intent(inout) :: self

        call self%s%forget_curvature()
        self%s%penalties(:) = 0
        self%elastic_steps = 0
        self%short_steps = 0
    end subroutine restart

    !> Cut the violation to a fraction of what it is. If that fails though a feasible point has been
    !> seen, go back to it and keep closer to the constraints.
    subroutine regain_feasibility(self, fraction)
        class(sqp_run), intent(inout) :: self
        real(dp), intent(in) :: fraction
        ! A violation this small, for its constraint's scale, is more likely noise than a conflict.
        real(dp), parameter :: slight = 1.0e-6_dp
        real(dp) :: lost_at

        associate (s => self%s)
            lost_at = norm(s%m, s%point%violations)
            self%restorations = self%restorations + 1
            if (restore(s, self%relaxed, fraction)) then
                ! The same way must not be lost again and again.
                if (self%restorations > 1) s%violation_limit = min(s%violation_limit, lost_at/2)
            else if (.not. s%outcome%running()) then
                return
            else if (s%point%value == infinity .and. .not. s%eval%best%value < infinity) then
                call s%outcome%finish(status_not_finite, &
                    "The function is NaN or infinite wherever it was safe to evaluate it.")
            else if (s%eval%feasible(s%eval%best)) then
                self%retreats = self%retreats + 1
                s%violation_limit = min(s%violation_limit, lost_at)/10
                call s%trial%copy_values(s%eval%best)
                if (self%retreats > max_retreats) call s%outcome%finish(status_slow_progress, &
                    "The steps keep leading to where the constraints cannot be met.")
                if (.not. s%jump()) call s%outcome%finish(status_slow_progress)
            else if (all(abs(s%eval%best%violations) <= slight*min(1.0_dp, s%row_scales))) then
                call s%outcome%finish(status_no_progress, &
                    "The constraints are nearly met, but cannot be met within the tolerance.")
            else
                call s%outcome%finish(status_infeasible)
            end if
            call restart(self)
        end associate
    end subroutine regain_feasibility

    !> End at a feasible point, with the status proposed if the final check bears that out; or go
    !> on from a lower point that it finds.
    subroutine conclude(self, status)
        class(sqp_run), intent(inout) :: self
        integer, value :: status
        ! Forces that cancel to this degree, or to 1% of their errors, can balance anything.
        real(dp), parameter :: unbounded = 1.0e8_dp, error_fraction = 0.01_dp
        real(dp), parameter :: negligible = 1.0e-6_dp
        type(reduced_space), allocatable :: rows
        logical :: singular, credible, proved
        integer :: active

        associate (s => self%s)
            self%interrupted = .false.
            singular = s%cancellation() > min(unbounded, error_fraction/s%source%accuracy(s%eval))
            if (.not. is_success(status)) singular = s%dependent()
            active = count(s%multipliers /= 0) + count(s%bound_multipliers /= 0)
            s%check%history%knows_curvature = active >= s%n
            ! First derivatives are no evidence if the last step met negative curvature.
            credible = is_success(status) .and. (active >= s%n .or. .not. s%hessian%concave)
            if (credible) credible = s%check%history%is_credible(s%eval, s%point%x, s%point%value, &
                s%residual, .not. s%source%exact(s%eval), s%typical, s%source%objective%lost, &
                active)
            proved = credible .and. &
                s%check%history%proves(s%eval, s%point%x, s%point%value, s%residual)
            if (.not. s%eval%rules%confirm_solution) then
                proved = proved .or. (is_success(status) .and. .not. is_balanced(s))
                s%check%f_absolute = negligible*self%kkt%level
            end if
            if (.not. proved) then
                call describe_constraints(s, rows)
                call s%check%examine(s%eval, s%point%x, s%point%value, status, s%typical, &
                    s%point%gradient, s%residual, credible, rows)
            end if
            if (status == status_running) then
                call go_on(self)
            else
                if (singular .and. status /= status_unbounded) call finish_singular(s)
                call s%check%conclude(s%eval, status)
                call record(s)
            end if
        end associate
    end subroutine conclude

    !> Whether the gradients cancel. If not, the classical test has passed by its documented
    !> leniency.
    pure logical function is_balanced(s)
        type(sqp_state), intent(in) :: s
        real(dp), parameter :: negligible = 1.0e-6_dp
        is_balanced = s%reach(s%residual) <= negligible*s%reach(s%check%history%peak)
    end function is_balanced

    !> Stop a run that noise keeps busy at its best point, for the final check to examine.
    subroutine watch_for_noise(self)
        class(sqp_run), intent(inout) :: self
        logical :: stalled

        associate (s => self%s)
            if (.not. (s%outcome%running() .and. s%eval%feasible(s%eval%best))) return
            call s%check%interrupt(s%eval, s%point%x, s%point%value, s%typical, .false., stalled)
            if (.not. stalled) return
            if (.not. s%eval%feasible(s%point)) then
                call s%trial%copy_values(s%eval%best)
                if (.not. s%jump()) return
            end if
            self%interrupted = .true.
        end associate
    end subroutine watch_for_noise

    subroutine describe_constraints(s, rows)
        type(sqp_state), intent(inout) :: s
        type(reduced_space), allocatable, intent(out) :: rows
        integer :: stat

        allocate (rows, stat=stat)
        if (stat == 0) call rows%define(s%point%normals, s%eval%constrained%constraint_lower, &
            s%eval%constrained%constraint_upper, stat)
        call s%outcome%check_allocation(stat)
        if (stat /= 0) return
        rows%values(:) = s%point%c
        rows%tolerance(:) = max(s%eval%tolerance, 2*abs(s%point%violations))
        ! A constraint that bears a force is active, though the last step may have left some slack.
        where (s%multipliers > 0) rows%lower = max(rows%lower, min(rows%values, rows%upper))
        where (s%multipliers < 0) rows%upper = min(rows%upper, max(rows%values, rows%lower))
        where (abs(s%multipliers)*(rows%lower - s%eval%constrained%constraint_lower) > &
            s%check%allowance(s%point%value)) rows%lower = s%eval%constrained%constraint_lower
        where (abs(s%multipliers)*(s%eval%constrained%constraint_upper - rows%upper) > &
            s%check%allowance(s%point%value)) rows%upper = s%eval%constrained%constraint_upper
    end subroutine describe_constraints

    !> Start again where the final check has left the run, on the steps that it measured.
    subroutine go_on(self)
        type(sqp_run), intent(inout) :: self

        associate (s => self%s)
            if (s%check%moved .and. s%outcome%iterations >= s%max_iterations) then
                call s%outcome%finish(status_iteration_limit)
            end if
            call s%source%use_central()
            s%trial%x(:) = s%check%x
            if (.not. s%eval%evaluate_constraints(s%trial)) then
                call s%outcome%finish(status_no_progress)
            end if
            s%trial%value = s%check%value
            if (s%outcome%running()) call s%eval%consider(s%trial)
            if (.not. s%jump()) call s%outcome%finish(status_no_progress)
            if (s%check%moved .and. s%outcome%running()) then
                s%outcome%iterations = s%outcome%iterations + 1
                self%unreported = regular
            end if
            self%resets = 0
            call restart(self)
        end associate
    end subroutine go_on

    !> Near a cusp, steps with relaxation overshoot and the others return, without end.
    subroutine watch_for_cusp(self)
        class(sqp_run), intent(inout) :: self
        integer, parameter :: patience = 40

        associate (s => self%s, best => self%s%eval%best)
            if (s%relaxation == 0 .or. .not. s%eval%feasible(best)) return
            self%fruitless_steps = merge(0, self%fruitless_steps + 1, best%value < self%best_value)
            self%best_value = min(self%best_value, best%value)
            if (self%fruitless_steps > patience) call finish_singular(s)
        end associate
    end subroutine watch_for_cusp

    subroutine finish_singular(s)
        type(sqp_state), intent(inout) :: s
        call s%outcome%finish(status_false_convergence, "The problem is singular: the "// &
            "binding constraints have dependent gradients, and multipliers without bound.")
    end subroutine finish_singular

end module thalweg_sqp_recovery
