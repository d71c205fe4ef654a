!> Least squares under linear constraints, for a problem whose functions can be called.
module thalweg_constrained_fit
    use thalweg_constrained_fit_iteration, only: resume
    use thalweg_constrained_fit_state, only: constrained_fit_options, constrained_fit_outcome, &
        need_jacobian, need_trial, resumable_fit
    use thalweg_feasible_start, only: end_if_infeasible, enter, entered_anew, survey
    use thalweg_gateway, only: gateway
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_rows, only: linear_constraints
    use thalweg_polyhedron, only: polyhedron
    use thalweg_problems, only: residual_problem
    use thalweg_residual_gateway, only: residual_gateway
    use thalweg_stencils, only: first_typical
    implicit none
    private
    public :: solve_constrained_fit, first_point, constrained_fit_options, constrained_fit_outcome

contains

    subroutine solve_constrained_fit(problem, constraints, start, options, outcome)
        class(residual_problem), intent(inout), target :: problem
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(constrained_fit_options), intent(in), target :: options
        type(constrained_fit_outcome), intent(out), target :: outcome
        type(residual_gateway), target :: gate
        type(resumable_fit) :: fit

        call gate%open(problem, start, options, outcome)
        call find_region(gate, constraints, start, fit%region)
        call fit%prepare(problem%m, options, outcome)
        if (.not. outcome%running()) return
        call begin(fit, gate, start)
        do while (outcome%running())
            select case (fit%need)
            case (need_trial)
                call gate%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
            case (need_jacobian)
                call fit%source%evaluate(gate, fit%point%x, fit%point%r, fit%jacobian)
            case default
                ! More noise than was thought is no fault of the method's, so it costs no restart.
                if (fit%source%measure_noise(gate, fit%point%x)) fit%restarts = fit%restarts - 1
            end select
            if (outcome%running()) call resume(fit)
        end do
        call hand_over(fit, gate, outcome)
    end subroutine solve_constrained_fit

    !> The point at which solve_constrained_fit will make its first call, for a caller who has to
    !> make one to learn m. It is the start itself if the input is to be refused.
    function first_point(problem, constraints, start, options) result(x)
        class(residual_problem), intent(inout), target :: problem
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(constrained_fit_options), intent(in), target :: options
        real(dp), allocatable :: x(:)
        type(gateway), target :: gate
        type(polyhedron) :: region
        type(constrained_fit_outcome), target :: outcome

        call gate%attach(problem, start, options, outcome)
        call find_region(gate, constraints, start, region)
        x = start
        if (outcome%running()) x(:) = outcome%x
    end function first_point

    !> Define the region, and move the outcome's x into it.
    subroutine find_region(gate, constraints, start, region)
        class(gateway), intent(inout), target :: gate
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(polyhedron), intent(inout) :: region

        call region%define(constraints, gate%bounds, gate%options%observer, gate%outcome)
        call survey(region, start, gate%options, gate%outcome)
        if (gate%outcome%running()) call enter(region, gate%outcome%x, gate%outcome)
    end subroutine find_region

    subroutine begin(fit, gate, start)
        type(resumable_fit), intent(inout) :: fit
        type(residual_gateway), intent(inout) :: gate
        real(dp), intent(in) :: start(:)
        logical :: was_single

        ! The first call may reveal that the function rounds x.
        do
            was_single = gate%bounds%single
            fit%trial%x(:) = fit%outcome%x
            call gate%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
            if (gate%bounds%single .eqv. was_single) exit
            if (.not. entered_anew(fit%region, start, gate%options, gate%outcome)) exit
        end do
        call gate%bounds%admit(fit%trial%x)
        call end_if_infeasible(fit%region, fit%outcome)
        call fit%source%prepare(gate, fit%trial%x)
        fit%differenced = .not. gate%problem%has_jacobian
        call resume(fit)
        ! What a projection leaves of a variable may be mere rounding, so the start is asked.
        if (fit%outcome%running()) fit%source%typical(:) = min(first_typical(start), fit%sizes)
    end subroutine begin

    !> The gateway's best point may be one of a difference, just outside the region, so the last
    !> iterate is returned whatever the ending.
    subroutine hand_over(fit, gate, outcome)
        type(resumable_fit), intent(inout) :: fit
        type(residual_gateway), intent(in) :: gate
        type(constrained_fit_outcome), intent(inout), target :: outcome

        if (fit%point%cost < infinity) then
            outcome%x(:) = fit%point%x
            outcome%value = fit%point%cost
            call move_alloc(fit%point%r, outcome%residuals)
        end if
        if (fit%linearized) then
            if (outcome%succeeded()) then
                call fit%region%project_gradient(outcome%x, fit%gradient, fit%step)
            end if
            outcome%optimality = maxval(abs(fit%region%report%residual))
            outcome%jacobian_accuracy = fit%source%accuracy(gate)
            call move_alloc(fit%jacobian, outcome%jacobian)
            call move_alloc(fit%gradient, outcome%gradient)
        end if
        outcome%constraints = fit%region%report
        outcome%constraints%violation = fit%region%violation(outcome%x)
    end subroutine hand_over

end module thalweg_constrained_fit
