!> What a model-based run returns.
module thalweg_model_report
    use thalweg_blas, only: dgemm
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_model_based_types, only: model_based_outcome
    use thalweg_model_state, only: model_state
    use thalweg_model_stopping, only: widest_radius
    implicit none
    private
    public :: report

contains

    !> Success returns the point that passed the test, and any other ending the best that was seen.
    subroutine report(s, outcome)
        type(model_state), intent(inout) :: s
        type(model_based_outcome), intent(inout), target :: outcome
        real(dp), allocatable :: half(:, :)
        integer :: stat

        if (.not. outcome%succeeded()) then
            ! Without constraints the evaluator's best includes the points of the final check.
            if (s%m == 0) s%eval%best%x(:) = outcome%x
            if (s%m == 0) s%eval%best%value = outcome%value
            call s%centre%copy_values(s%eval%best)
        end if
        outcome%x(:) = s%centre%x
        outcome%value = s%centre%value
        outcome%violation = s%centre%violation()
        outcome%constraint_calls = s%eval%constraint_calls
        if (outcome%noise == 0) outcome%noise = 3*s%models%noise(0)
        associate (n => s%n, k => s%k, m => s%m, count => s%models%count)
            allocate (outcome%gradient(n), outcome%hessian(n, n), outcome%multipliers(m), &
                outcome%bound_multipliers(n), outcome%points(n, count), outcome%values(count), &
                half(k, n), outcome%constraints(m), source=not_a_number, stat=stat)
            if (stat /= 0) call outcome%reopen()
            call outcome%check_allocation(stat)
            if (stat /= 0) return
            outcome%constraints(:) = s%centre%c
            outcome%points(:, :) = s%models%points(:, :count)
            outcome%values(:) = s%models%values(0, :count)
            if (.not. s%modelled) return
            outcome%radius = s%resolution*widest_radius(s)
            call report_derivatives(s, outcome)
            call dgemm("N", "N", k, n, k, 1.0_dp, s%models%hessian, k, s%axes%inverse, k, 0.0_dp, &
                half, k)
            call dgemm("T", "N", n, n, k, 1.0_dp, s%axes%inverse, k, half, k, 0.0_dp, &
                outcome%hessian, n)
        end associate
    end subroutine report

    !> No model knows the derivative by a fixed variable.
    pure subroutine report_derivatives(s, outcome)
        type(model_state), intent(inout) :: s
        type(model_based_outcome), intent(inout) :: outcome
        real(dp) :: residual
        integer :: i, j

        call s%models%recentre(s%axes, s%centre%x, s%centre%value, s%centre%c)
        outcome%multipliers(:) = s%multipliers(:s%m)
        outcome%optimality = 0
        do j = 1, s%n
            if (.not. s%free(j)) cycle
            outcome%gradient(j) = s%slope(0, j)
            outcome%bound_multipliers(j) = s%multipliers(s%m + j)
            residual = outcome%gradient(j) - outcome%bound_multipliers(j)
            do i = 1, s%m
                residual = residual - s%multipliers(i)*s%slope(i, j)
            end do
            outcome%optimality = max(outcome%optimality, abs(residual))
        end do
    end subroutine report_derivatives

end module thalweg_model_report
