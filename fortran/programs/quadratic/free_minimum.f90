!> The minimum without constraints, which is the answer if it violates none. It needs only the
!> Cholesky factor, and not the inverse with which the dual method begins. A solve with that factor
!> is backward stable, so refinement would add nothing.
module thalweg_qp_free_minimum
    use thalweg_kinds, only: dp
    use thalweg_qp_constraints, only: qp_constraints
    use thalweg_qp_model, only: qp_model
    use thalweg_qp_optimality, only: optimality_check
    use thalweg_qp_types, only: qp_outcome
    use thalweg_status, only: status_optimal
    use thalweg_triangular, only: solve_lower, solve_lower_transposed
    implicit none
    private
    public :: try_free_minimum

contains

    !> Given H = L L'. The outcome is left running unless the minimum passes the check.
    pure subroutine try_free_minimum(model, l, g, check, outcome)
        type(qp_model), intent(in) :: model
        real(dp), intent(in), contiguous :: l(:, :)
        real(dp), intent(in) :: g(model%hessian%n)
        type(optimality_check), intent(inout) :: check
        type(qp_outcome), intent(inout) :: outcome
        ! H may be nearly singular if a pivot is this many times smaller than its diagonal element,
        ! or if x is this many times larger than the diagonal alone would make it.
        real(dp), parameter :: suspicious = 1.0e6_dp
        real(dp), allocatable :: units(:)
        real(dp) :: pull, reach
        integer :: j, n, stat

        n = size(g)
        outcome%x(:) = -g
        call solve_lower(n, l, outcome%x)
        call solve_lower_transposed(n, l, outcome%x)
        if (.not. may_be_interior(model%constraints, outcome%x)) return
        allocate (units(n), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        pull = 0
        reach = 0
        do j = 1, n
            if (suspicious*l(j, j)**2 < model%hessian%matrix(j, j)) return
            units(j) = 1/sqrt(model%hessian%matrix(j, j))
            pull = max(pull, abs(g(j))*units(j))
            reach = max(reach, abs(outcome%x(j))/units(j))
        end do
        if (reach > suspicious*pull) return
        outcome%bound_multipliers(:) = 0
        outcome%row_multipliers(:) = 0
        call check%measure(model, g, units, outcome)
        if (check%passed() .and. outcome%violation == 0) call outcome%finish(status_optimal)
    end subroutine try_free_minimum

    !> Whether x is within its bounds and the first few rows, and there is no equality, which would
    !> have to be active. That turns most problems away for less than a pass over the rows.
    pure logical function may_be_interior(constraints, x) result(may)
        type(qp_constraints), intent(in) :: constraints
        real(dp), intent(in) :: x(constraints%n)
        integer, parameter :: sampled_rows = 12
        real(dp) :: activity
        integer :: k

        may = .false.
        do k = constraints%first_limited, constraints%n + constraints%rows
            if (constraints%lower(k) == constraints%upper(k)) return
            if (k > constraints%n + sampled_rows) cycle
            activity = constraints%activity(k, x)
            if (activity < constraints%lower(k) .or. activity > constraints%upper(k)) return
        end do
        may = .true.
    end function may_be_interior

end module thalweg_qp_free_minimum
