!> The modern entry to quadratic programming, and the reusable solver through a run of changes.
program test_quadratic_solver
    use checks, only: check, check_close, report
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_qp_solver, only: at_upper, qp_solver
    use thalweg_qp_types, only: qp_options, qp_outcome, quadratic_program
    use thalweg_quadratic, only: solve_quadratic_program
    use thalweg_status, only: status_infeasible, status_invalid_input, status_nonconvex, &
        status_optimal, status_unbounded
    implicit none
    integer :: i, seed_size

    call random_seed(size=seed_size)
    call random_seed(put=[(i, i=1, seed_size)])
    call by_the_modern_entry()
    call through_changes(8, 20, 600)
    call through_changes(70, 90, 24)
    call without_a_solution()
    call beside_the_origin()
    call report()

contains

    subroutine by_the_modern_entry()
        type(quadratic_program) :: problem
        type(qp_outcome) :: outcome

        problem%hessian = reshape([1, 0, 0, 0], [2, 2])
        problem%gradient = [0, -1]
        call solve_quadratic_program(problem, qp_options(), outcome)
        call check("unbounded", outcome%status == status_unbounded)
        problem%rows = reshape([0, 1], [1, 2])
        problem%row_upper = [1]
        call solve_quadratic_program(problem, qp_options(), outcome)
        call check("semidefinite", outcome%succeeded() .and. all(outcome%sides == [0, 0, at_upper]))
        call check_close("its solution", [outcome%x, outcome%row_multipliers, outcome%value], &
            [0.0_dp, 1.0_dp, -1.0_dp, -1.0_dp], 1.0e-12_dp)
        problem%lower = [0]
        call solve_quadratic_program(problem, qp_options(), outcome)
        call check("a wrong size is named", outcome%status == status_invalid_input .and. &
            index(outcome%message(), "lower has 1") == 1)
    end subroutine by_the_modern_entry

    !> Change the Hessian, the rows, the limits and the guess at different rates.
    subroutine through_changes(n, m, solves)
        integer, intent(in) :: n, m, solves
        type(qp_solver) :: qp
        real(dp), allocatable :: l(:, :), h(:, :), a(:, :)
        real(dp) :: g(n), x(n), low(m), high(m), error
        integer :: j, k, stat, failures

        allocate (l(n, n), h(n, n), a(m, n))
        call qp%prepare(n, m + 3, stat)
        call qp%set_bounds(spread(0.0_dp, 1, n), spread(1.0_dp, 1, n))
        error = 0
        failures = stat
        do k = 0, solves - 1
            if (modulo(k, 6) == 0) then
                call random_number(l)
                do j = 1, n
                    l(:j - 1, j) = 0
                    l(j, j) = (l(j, j) + 1)*(-1)**j
                end do
                h(:, :) = matmul(l, transpose(l))
                if (modulo(k, 12) == 0) call qp%set_hessian(h)
                if (modulo(k, 12) /= 0) call qp%set_factor(l)
            end if
            if (modulo(k, 4) == 0) then
                call random_number(a)
                a(:, :) = a - 0.5_dp
                a(2, :) = 3*a(1, :)
                a(5, :) = a(3, :) + a(4, :)
                a(6, :) = 0
            end if
            call random_number(x)
            call random_number(g)
            g = 20*n*(g - 0.5_dp)
            low = matmul(a, x)
            high = low + merge(infinity, 0.5_dp, modulo(k, 3) == 0)
            high(:modulo(k, 5)) = low(:modulo(k, 5))
            if (modulo(k, 4) == 0) call qp%set_rows(a, low, high)
            call qp%set_row_limits(low, high)
            if (modulo(k, 7) == 0) qp%row_sides(:) = at_upper
            call qp%solve(g, warm=modulo(k, 11) /= 0)
            if (qp%status /= status_optimal) failures = failures + 1
            error = max(error, gap(matmul(a, qp%x), low, high, qp%row_multipliers(:m)), &
                gap(qp%x, 0*x, 0*x + 1, qp%bound_multipliers), maxval(abs(g + matmul(h, qp%x) - &
                matmul(qp%row_multipliers(:m), a) - qp%bound_multipliers))/maxval(abs(g)))
        end do
        call check("every solve succeeds", failures == 0)
        call check_close("the optimality conditions hold", error, 0.0_dp, 1.0e-10_dp)
        call qp%solve(g, warm=.true.)
        call check("a solved problem needs no iteration", qp%iterations == 0)
    end subroutine through_changes

    !> The worst violation of the limits, or distance from one that has a multiplier.
    real(dp) function gap(activities, low, high, multipliers)
        real(dp), intent(in) :: activities(:), low(:), high(:), multipliers(:)
        gap = max(maxval(low - activities), maxval(activities - high), &
            maxval(activities - low, multipliers > 0), maxval(high - activities, multipliers < 0))
    end function gap

    subroutine without_a_solution()
        real(dp), parameter :: identity(2, 2) = reshape([1, 0, 0, 1], [2, 2]), ones(2) = 1
        type(qp_solver) :: qp
        integer :: stat

        call qp%prepare(2, 1, stat)
        call qp%set_hessian(-identity)
        call qp%solve(ones)
        call check("H is not definite", qp%status == status_nonconvex)
        call qp%set_hessian(identity)
        call qp%set_bounds(-ones, ones)
        call qp%set_normals(reshape(ones, [2, 1]), [3.0_dp], [infinity])
        call qp%solve(ones, warm=.true.)
        call check("a row beyond the bounds", qp%status == status_infeasible)
        call qp%set_row_limits([1.0_dp], [0.0_dp])
        call qp%solve(ones, warm=.true.)
        call check("limits that cross", qp%status == status_infeasible)
        call qp%set_row_limits([1.0_dp], [2.0_dp])
        call qp%solve(ones, warm=.true.)
        call check_close("a solution after failures", qp%x, ones/2, 1.0e-14_dp)
    end subroutine without_a_solution

    !> With a nearly singular H the natural units of x are so large that any x is tiny in them.
    subroutine beside_the_origin()
        real(dp) :: h(2, 2), g(2)
        type(qp_solver) :: qp
        integer :: k, stat

        call qp%prepare(2, 0, stat)
        do k = 1, 8
            h = reshape([1.0_dp, 0.3_dp, 0.3_dp, 0.09_dp*(1 + 4*k*eps)], [2, 2])
            g = -matmul(h, [0.7_dp, 0.1_dp*k])
            call qp%set_hessian(h)
            call qp%solve(g)
            call check("a nearly singular H is solved", qp%status == status_optimal)
            call check_close("its solution is stationary", matmul(h, qp%x), -g, 1.0e-12_dp)
        end do
    end subroutine beside_the_origin

end program test_quadratic_solver
