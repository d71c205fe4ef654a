!> A fit with the covariance of its parameters, for the least number of evaluations.
module thalweg_curve_fit
    use thalweg_covariance, only: covariance_estimate, estimate_covariance
    use thalweg_data_problem, only: data_problem, restore_outcome
    use thalweg_kinds, only: dp
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_levenberg_marquardt, only: solve_least_squares
    use thalweg_status, only: status_out_of_memory, status_stopped
    implicit none
    private
    public :: fit_curve

    ! Forward differences serve if they leave the covariance no worse than this.
    real(dp), parameter :: wanted_accuracy = 1.0e-5_dp

contains

    !> The outcome's residuals are the misfits. The covariance is for errors of exactly the size
    !> that the problem states: rescale it if they are only relative. Its matrix is unallocated if
    !> the run ended without a Jacobian.
    subroutine fit_curve(problem, start, options, outcome, covariance)
        class(data_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(least_squares_options), intent(in), target :: options
        type(least_squares_outcome), intent(out), target :: outcome
        type(covariance_estimate), intent(out) :: covariance
        type(least_squares_options) :: refined
        type(least_squares_outcome) :: second
        type(covariance_estimate) :: second_covariance
        integer :: stat

        call fit_once(problem, start, options, outcome, covariance)
        if (.not. outcome%succeeded() .or. outcome%is_central) return
        if (covariance%condition*outcome%jacobian_accuracy <= wanted_accuracy) return

        ! This only refines the answer, so it is not shown or counted as iterations.
        refined%max_iterations = options%max_iterations
        refined%max_calls = options%max_calls - outcome%calls
        refined%max_evaluations = options%max_evaluations - outcome%evaluations
        refined%gradient_tolerance = options%gradient_tolerance
        refined%step_tolerance = options%step_tolerance
        refined%function_tolerance = options%function_tolerance
        refined%absolute_tolerance = options%absolute_tolerance
        refined%max_step = options%max_step
        refined%classical = options%classical
        refined%central_differences = .true.
        refined%refines = .true.
        stat = 0
        if (allocated(options%typical_x)) allocate (refined%typical_x, source=options%typical_x, &
            stat=stat)
        if (stat /= 0) return
        call fit_once(problem, outcome%x, refined, second, second_covariance)
        outcome%calls = outcome%calls + second%calls
        outcome%evaluations = outcome%evaluations + second%evaluations
        outcome%gradients = outcome%gradients + second%gradients
        if (second%status == status_stopped .or. second%status == status_out_of_memory) then
            call outcome%revise(second%status)
        end if
        if (.not. (second%succeeded() .and. allocated(second%jacobian))) return
        outcome%value = second%value
        outcome%optimality = second%optimality
        outcome%jacobian_accuracy = second%jacobian_accuracy
        outcome%is_central = .true.
        call move_alloc(second%x, outcome%x)
        call move_alloc(second%residuals, outcome%residuals)
        call move_alloc(second%jacobian, outcome%jacobian)
        call move_alloc(second%gradient, outcome%gradient)
        covariance%rank = second_covariance%rank
        covariance%condition = second_covariance%condition
        call move_alloc(second_covariance%matrix, covariance%matrix)
    end subroutine fit_curve

    subroutine fit_once(problem, start, options, outcome, covariance)
        class(data_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(least_squares_options), intent(in), target :: options
        type(least_squares_outcome), intent(out), target :: outcome
        type(covariance_estimate), intent(out) :: covariance
        logical, allocatable :: fixed(:)
        integer :: stat

        allocate (fixed(size(start)), source=.false., stat=stat)
        if (stat == 0) call problem%prepare(size(start), stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        call solve_least_squares(problem, start, options, outcome)
        call restore_outcome(problem, outcome)
        if (.not. allocated(outcome%jacobian)) return
        if (allocated(problem%lower) .and. allocated(problem%upper)) then
            fixed(:) = problem%lower == problem%upper
        end if
        call estimate_covariance(outcome%jacobian, outcome%jacobian_accuracy, fixed, covariance, &
            stat)
        if (stat == 0) return
        call outcome%revise(status_out_of_memory)
    end subroutine fit_once

end module thalweg_curve_fit
