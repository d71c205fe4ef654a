!> How a run of the SQP method changes course when its steps fail, and how it ends.
module thalweg_sqp_course
    use thalweg_kinds, only: dp, infinity
    use thalweg_sqp_account, only: record
    use thalweg_sqp_elastic, only: elastic_subproblem
    use thalweg_sqp_restoration, only: restore
    use thalweg_sqp_search, only: merit_search
    use thalweg_sqp_state, only: regular, sqp_state
    use thalweg_sqp_stopping, only: assessment
    use thalweg_sqp_subproblem, only: made_tangent
    use thalweg_status, only: status_false_convergence, status_infeasible, status_no_progress, &
        status_not_finite, status_numerical_failure, status_rounding_limit, status_slow_progress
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
        type(assessment) :: standing
        !> The kind of the step that has yet to be reported, or 0.
        integer :: unreported = 0
        !> Steps in a row that gained nothing, and that were cut very short.
        integer :: idle_steps = 0, short_steps = 0
        !> Elastic steps since the violation last fell well below the least at which one began.
        integer :: elastic_steps = 0
        real(dp) :: elastic_violation = infinity
        !> The least residual since the steps turned idle.
        real(dp) :: least_residual = infinity
        integer, private :: restorations = 0, retreats = 0, resets = 0
        !> Steps that needed leeway since the best value fell.
        integer, private :: fruitless_steps = 0
        real(dp), private :: reset_value = infinity, best_value = infinity
        logical, private :: noise_measured = .false., probed = .false.
    contains
        procedure, non_overridable :: recover, sharpened, regain_feasibility, succeed
        procedure, non_overridable :: watch_for_cusp
    end type sqp_run

contains

    !> No step could be taken. Try the remedies in turn, from the cheapest.
    subroutine recover(self)
        class(sqp_run), intent(inout) :: self
        ! A step this short has measured the curvature at the point itself.
        real(dp), parameter :: local = 1.0e-5_dp, restored_share = 0.1_dp
        real(dp) :: curvature, local_curvature
        logical :: feasible

        associate (s => self%s, standing => self%standing)
            if (.not. s%outcome%running()) return
            self%idle_steps = 0
            feasible = s%gate%feasible(s%point)
            if (feasible .or. s%kind == regular) then
                if (self%sharpened()) return
            end if
            local_curvature = merge(s%curvature, 0.0_dp, s%last_length < local)
            curvature = s%curvature
            if (self%search%curvature < infinity) curvature = max(curvature, self%search%curvature)

            if (s%kind /= regular .and. .not. feasible) then
                call self%regain_feasibility(restored_share)
            else if (standing%within_rounding(s, local_curvature)) then
                call self%succeed(status_rounding_limit)
            else if (s%hessian%age > 0 .and. self%resets < max_resets) then
                call reset(self)
            else if (standing%within_rounding(s, curvature)) then
                call self%succeed(status_rounding_limit)
            else if (.not. feasible) then
                call self%regain_feasibility(restored_share)
            else if (.not. self%noise_measured) then
                self%noise_measured = .true.
                if (s%source%measure_noise(s%gate, s%point, s%work)) then
                    if (s%refresh()) self%resets = 0
                end if
            else if (s%kind /= regular) then
                call s%outcome%finish(status_numerical_failure)
            else if (s%dependent()) then
                call finish_singular(s)
            else
                call s%outcome%finish(status_no_progress)
            end if
        end associate
    end subroutine recover

    !> Turn from forward to central differences. False if the gradients were not forward ones.
    logical function sharpened(self)
        class(sqp_run), intent(inout) :: self

        sharpened = self%s%source%is_forward()
        if (.not. sharpened) return
        call self%s%source%sharpen()
        sharpened = self%s%refresh()
        self%idle_steps = 0
    end function sharpened

    subroutine reset(self)
        type(sqp_run), intent(inout) :: self
        real(dp), parameter :: clear_gain = 100

        associate (s => self%s)
            if (s%point%value < self%reset_value - clear_gain*self%search%noise) self%resets = 0
            self%reset_value = min(self%reset_value, s%point%value)
            self%resets = self%resets + 1
            call start_afresh(self)
        end associate
    end subroutine reset

    subroutine start_afresh(self)
        type(sqp_run), intent(inout) :: self

        call self%s%forget_curvature()
        self%s%penalties(:) = 0
        self%elastic_steps = 0
        self%short_steps = 0
    end subroutine start_afresh

    !> Cut the violation to a share of what it is. If that fails though a feasible point has been
    !> seen, go back to it and keep closer to the constraints.
    subroutine regain_feasibility(self, share)
        class(sqp_run), intent(inout) :: self
        real(dp), intent(in) :: share
        ! A violation this small, for its constraint's scale, is more likely noise than a conflict.
        real(dp), parameter :: slight = 1.0e-6_dp
        real(dp) :: lost_at

        associate (s => self%s)
            lost_at = norm(s%m, s%point%excess)
            self%restorations = self%restorations + 1
            if (restore(s, self%relaxed, share)) then
                ! The same way must not be lost again and again.
                if (self%restorations > 1) s%ceiling = min(s%ceiling, lost_at/2)
            else if (.not. s%outcome%running()) then
                return
            else if (s%point%value == infinity .and. .not. s%gate%best%value < infinity) then
                call s%outcome%finish(status_not_finite, &
                    "The function is NaN or infinite wherever it was safe to evaluate it.")
            else if (s%gate%feasible(s%gate%best)) then
                self%retreats = self%retreats + 1
                s%ceiling = min(s%ceiling, lost_at)/10
                call s%trial%copy_values(s%gate%best)
                if (self%retreats > max_retreats) call s%outcome%finish(status_slow_progress, &
                    "The steps keep leading to where the constraints cannot be met.")
                if (.not. s%jump()) call s%outcome%finish(status_slow_progress)
            else if (all(abs(s%gate%best%excess) <= slight*min(1.0_dp, s%row_scales))) then
                call s%outcome%finish(status_no_progress, &
                    "The constraints are nearly met, but cannot be met within the tolerance.")
            else
                call s%outcome%finish(status_infeasible)
            end if
            s%moved(:) = .true.
            call start_afresh(self)
        end associate
    end subroutine regain_feasibility

    !> End at a point that has passed a test, unless it is a saddle or has no true multipliers.
    subroutine succeed(self, status)
        class(sqp_run), intent(inout) :: self
        integer, intent(in) :: status
        ! Forces that cancel to this degree, or to 1% of their errors, can balance anything.
        real(dp), parameter :: unbounded = 1.0e8_dp, error_share = 0.01_dp

        associate (s => self%s)
            if (.not. self%probed) then
                self%probed = .true.
                if (left_ridge(s, self%standing)) then
                    call start_afresh(self)
                    return
                end if
            end if
            if (s%cancellation() > min(unbounded, error_share/s%source%accuracy(s%gate))) then
                call finish_singular(s)
            end if
            call s%outcome%finish(status)
            call record(s)
        end associate
    end subroutine succeed

    !> Near a cusp, steps with leeway overshoot and the others return, without end.
    subroutine watch_for_cusp(self)
        class(sqp_run), intent(inout) :: self
        integer, parameter :: patience = 40

        associate (s => self%s, best => self%s%gate%best)
            if (s%leeway == 0 .or. .not. s%gate%feasible(best)) return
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

    !> First derivatives cannot reveal a ridge along which the iterates have run. One is suspected
    !> if the last step met negative curvature, if two variables mirror each other, or if some have
    !> never moved. Then step aside, and go on from there if the Lagrangian falls.
    logical function left_ridge(s, standing) result(left)
        type(sqp_state), intent(inout) :: s
        type(assessment), intent(in) :: standing
        real(dp), parameter :: radius = 0.03_dp, negligible = 1.0e-6_dp, noise_margin = 100
        real(dp) :: fall

        left = .false.
        if (s%outcome%iterations >= s%max_iterations) return
        if (s%outcome%calls >= s%options%max_calls) return
        if (s%hessian%concave .or. mirrored(s)) s%moved(:) = .false.
        if (all(s%moved)) return
        call s%scatter(1, radius)
        where (s%moved) s%step = 0
        if (.not. made_tangent(s, negligible*standing%force)) return
        if (s%relative(s%step) <= negligible) return
        s%trial%x(:) = s%point%x + min(1.0_dp, radius/s%relative(s%step))*s%step
        if (.not. s%gate%evaluate_constraints(s%trial)) return
        if (.not. s%is_safe(s%trial)) return
        if (.not. s%gate%evaluate_objective(s%trial)) return
        ! What the residual accounts for is slope, which the test has already accepted.
        fall = s%point%value - s%trial%value + sum(s%multipliers*(s%trial%c - s%point%c)) + &
            sum(s%residual*(s%trial%x - s%point%x))
        left = fall > negligible*standing%level + noise_margin*s%gate%noise(s%point%value)
        if (left) left = s%jump()
    end function left_ridge

    !> Whether two variables that no bound holds have the same magnitude, other than zero.
    pure logical function mirrored(s)
        type(sqp_state), intent(in) :: s
        real(dp), parameter :: agreement = 1.0e-7_dp
        integer :: j

        mirrored = .false.
        do j = 2, s%n
            if (s%bound_multipliers(j) /= 0) cycle
            associate (magnitude => abs(s%point%x(j)))
                mirrored = any(abs(abs(s%point%x(:j - 1)) - magnitude) < agreement*magnitude)
            end associate
            if (mirrored) return
        end do
    end function mirrored

end module thalweg_sqp_course
