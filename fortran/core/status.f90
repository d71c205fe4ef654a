!> The reasons for which a solver ends.
module thalweg_status
    implicit none
    private
    public :: is_success, is_limit, is_stall, status_message

    integer, parameter, public :: status_running = 0

    ! Success: the returned point passed a test.
    integer, parameter, public :: status_optimal = 1
    integer, parameter, public :: status_value_converged = 2
    integer, parameter, public :: status_step_converged = 3
    integer, parameter, public :: status_reduction_converged = 4
    integer, parameter, public :: status_rounding_limit = 5

    ! The run was cut short.
    integer, parameter, public :: status_iteration_limit = 10
    integer, parameter, public :: status_evaluation_limit = 11
    integer, parameter, public :: status_gradient_limit = 12
    integer, parameter, public :: status_hessian_limit = 13
    integer, parameter, public :: status_time_limit = 14
    integer, parameter, public :: status_stopped = 15

    ! The method gave up, or the problem has no solution.
    integer, parameter, public :: status_no_progress = 20
    integer, parameter, public :: status_slow_progress = 21
    integer, parameter, public :: status_false_convergence = 22
    integer, parameter, public :: status_unbounded = 23
    integer, parameter, public :: status_infeasible = 24
    integer, parameter, public :: status_nonconvex = 25
    integer, parameter, public :: status_numerical_failure = 26

    ! The problem was refused.
    integer, parameter, public :: status_invalid_input = 30
    integer, parameter, public :: status_not_finite = 31
    integer, parameter, public :: status_out_of_memory = 32

contains

    elemental logical function is_success(status)
        integer, intent(in) :: status
        is_success = status >= status_optimal .and. status <= status_rounding_limit
    end function is_success

    !> Whether a limit on the work cut the run short.
    elemental logical function is_limit(status)
        integer, intent(in) :: status
        is_limit = status >= status_iteration_limit .and. status <= status_time_limit
    end function is_limit

    !> Whether the method could get no further, at a point that did not pass its tests.
    elemental logical function is_stall(status)
        integer, intent(in) :: status
        is_stall = status >= status_no_progress .and. status <= status_false_convergence
    end function is_stall

    pure character(len=96) function status_message(status) result(message)
        integer, intent(in) :: status

        select case (status)
        case (status_running)
            message = "The solver has not finished."
        case (status_optimal)
            message = "The optimality conditions hold within the tolerance."
        case (status_value_converged)
            message = "The function value is within the absolute tolerance."
        case (status_step_converged)
            message = "The remaining step is within the step tolerance."
        case (status_reduction_converged)
            message = "The remaining reduction is within the function tolerance."
        case (status_rounding_limit)
            message = "The point is a minimum as nearly as the precision of the function can tell."
        case (status_iteration_limit)
            message = "The limit on iterations was reached."
        case (status_evaluation_limit)
            message = "The limit on function evaluations was reached."
        case (status_gradient_limit)
            message = "The limit on gradient or Jacobian evaluations was reached."
        case (status_hessian_limit)
            message = "The limit on Hessian evaluations was reached."
        case (status_time_limit)
            message = "The time limit was reached."
        case (status_stopped)
            message = "A callback asked to stop."
        case (status_no_progress)
            message = "No lower point was found. A derivative may be wrong, or the function rough."
        case (status_slow_progress)
            message = "The steps fell below the step tolerance at a point that is not stationary."
        case (status_false_convergence)
            message = "The iterates are converging to a point that is not stationary."
        case (status_unbounded)
            message = "The objective appears to be unbounded below."
        case (status_infeasible)
            message = "The problem is infeasible: no point was found that meets the constraints."
        case (status_nonconvex)
            message = "The problem is not convex."
        case (status_numerical_failure)
            message = "Rounding errors prevent a reliable solution."
        case (status_invalid_input)
            message = "The input is not valid."
        case (status_not_finite)
            message = "The function is NaN or infinite at the starting point."
        case (status_out_of_memory)
            message = "There is not enough memory for a problem of this size."
        case default
            message = "The status is unknown."
        end select
    end function status_message

end module thalweg_status
