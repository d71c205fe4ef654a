!> Presolve with postsolve, scaling, the two methods and the final check, each without the driver
!> that would mend its faults.
program test_simplex_parts
    use checks, only: check, check_close, report
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_linear_optimality, only: accurate, assess, inaccurate
    use thalweg_linear_types, only: dual_steepest_edge, in_basis, linear_program, &
        primal_least_cost, simplex_options, simplex_outcome
    use thalweg_postsolve, only: postsolve
    use thalweg_presolve, only: presolve
    use thalweg_presolve_journal, only: journal, parallel_row
    use thalweg_simplex, only: solve_linear_program
    use thalweg_simplex_phases, only: run_simplex
    use thalweg_simplex_scaling, only: find_scales
    use thalweg_status, only: status_invalid_input, status_optimal
    implicit none
    integer(int64), parameter :: never = huge(0_int64)
    integer(int64) :: state = 12345
    type(simplex_options) :: options
    integer :: stat

    options%max_iterations = 1000
    call postsolve_gives_optimal_bases()
    call each_method_solves_alone()
    call scaling_evens_out_the_entries()
    call the_check_sees_wrong_answers()
    call a_malformed_problem_is_refused()
    call report()

contains

    integer function draw(low, high)
        integer, intent(in) :: low, high
        state = modulo(16807*state, 2147483647_int64)
        draw = low + int(modulo(state/64, int(high - low + 1, int64)))
    end function draw

    !> Bounds around a value, and a multiplier whose sign they allow.
    subroutine surround(value, lower, upper, multiplier)
        real(dp), intent(in) :: value
        real(dp), intent(out) :: lower, upper, multiplier
        real(dp), parameter :: gaps(5) = [0.0_dp, 0.0_dp, 2.0_dp, infinity, infinity]

        lower = value - gaps(draw(1, 5))
        upper = value + gaps(draw(1, 5))
        multiplier = draw(merge(-2, 0, upper < infinity), merge(2, 0, lower > -infinity))
    end subroutine surround

    !> A sparse, degenerate problem that has an optimum.
    subroutine make_problem(problem)
        type(linear_program), intent(out) :: problem
        integer, parameter :: m = 12, n = 14
        real(dp) :: a(m, n), x(n), y(m), d(n)
        integer :: i, j, k

        a = 0
        do k = 1, draw(20, 60)
            i = draw(1, m)
            j = draw(1, n)
            a(i, j) = draw(-3, 3)
        end do
        a(1, :) = draw(-2, 2)*a(2, :)
        call problem%matrix%from_dense(a, stat)
        call problem%allocate_vectors(stat)
        do j = 1, n
            x(j) = draw(-3, 3)
            call surround(x(j), problem%lower(j), problem%upper(j), d(j))
        end do
        do i = 1, m
            call surround(dot_product(a(i, :), x), problem%row_lower(i), problem%row_upper(i), y(i))
        end do
        problem%maximize = draw(0, 1) == 1
        problem%cost(:) = merge(-1, 1, problem%maximize)*(d + matmul(y, a))
    end subroutine make_problem

    subroutine postsolve_gives_optimal_bases()
        logical :: seen(parallel_row)
        integer :: trial, failures, grade

        seen = .false.
        failures = 0
        do trial = 1, 3000
            block
                type(linear_program) :: problem, reduced
                type(simplex_outcome) :: partial, whole, again
                type(journal) :: history
                logical :: usable
                integer :: k

                call make_problem(problem)
                call presolve(problem, options, reduced, history, usable, whole)
                if (.not. whole%running()) failures = failures + 1
                if (.not. usable) cycle
                do k = 1, history%count
                    seen(history%steps(k)%kind) = .true.
                end do
                call run_simplex(reduced, options, never, 1.0_dp, partial)
                call postsolve(problem, history, partial, whole)
                call assess(problem, options, whole, grade)
                call run_simplex(problem, options, never, 1.0_dp, again, whole%basis)
                if (grade /= accurate .or. whole%violation > 1.0e-9_dp .or. again%iterations > 0 &
                    .or. count(whole%basis == in_basis) /= problem%matrix%rows) failures = &
                    failures + 1
            end block
        end do
        call check("postsolve gives optimal values, multipliers and bases", failures == 0)
        call check("every kind of reduction was undone", all(seen))
    end subroutine postsolve_gives_optimal_bases

    subroutine each_method_solves_alone()
        type(simplex_options) :: chosen
        integer :: trial, failures, grade

        chosen = options
        failures = 0
        do trial = 1, 1200
            block
                type(linear_program) :: problem
                type(simplex_outcome) :: outcome

                chosen%method = draw(dual_steepest_edge, primal_least_cost)
                chosen%candidates = draw(1, 8)
                call make_problem(problem)
                call run_simplex(problem, chosen, never, 1.0_dp, outcome)
                call assess(problem, options, outcome, grade)
                if (outcome%status /= status_optimal .or. grade /= accurate) failures = failures + 1
            end block
        end do
        call check("each method reaches an optimum", failures == 0)
    end subroutine each_method_solves_alone

    !> Minimize -x - 3y with x + y <= 1.5, x - y >= -2 and both in [0, 1], in other units.
    subroutine make_small(problem, row, column)
        type(linear_program), intent(out) :: problem
        real(dp), intent(in) :: row, column

        call problem%matrix%from_dense(reshape([row*column, column, row, -1.0_dp], [2, 2]), stat)
        problem%cost = [-column, -3.0_dp]
        problem%lower = [0, 0]
        problem%upper = [1/column, 1.0_dp]
        problem%row_lower = [-infinity, -2.0_dp]
        problem%row_upper = [1.5_dp*row, infinity]
    end subroutine make_small

    subroutine scaling_evens_out_the_entries()
        type(linear_program) :: problem
        real(dp) :: row(2), column(2), cost, scaled(4)

        call make_small(problem, 3.0e9_dp, 7.0e-6_dp)
        call find_scales(problem, options, row, column, cost, stat)
        scaled = abs(problem%matrix%value)*row([1, 2, 1, 2])*column([1, 1, 2, 2])
        call check("the scaled entries are near 1", all(scaled > 0.25_dp .and. scaled < 2))
        call check("the factors are powers of two", all(fraction([row, column, cost]) == 0.5_dp))
    end subroutine scaling_evens_out_the_entries

    subroutine the_check_sees_wrong_answers()
        type(linear_program) :: problem
        type(simplex_outcome) :: outcome
        integer :: grade

        call make_small(problem, 1.0_dp, 1.0_dp)
        call solve_linear_program(problem, options, outcome)
        call check_close("the solution", [outcome%x, outcome%duals, outcome%reduced_costs], &
            [0.5_dp, 1.0_dp, -1.0_dp, 0.0_dp, 0.0_dp, -2.0_dp], 1.0e-14_dp)
        outcome%x(1) = 0.6_dp
        call assess(problem, options, outcome, grade)
        call check("an infeasible point fails", grade == inaccurate)
        outcome%x(1) = 0.4_dp
        call assess(problem, options, outcome, grade)
        call check("a multiplier on a slack row fails", grade == inaccurate)
        outcome%x(1) = 0.5_dp
        outcome%duals(1) = -0.9_dp
        call assess(problem, options, outcome, grade)
        call check("a wrong multiplier fails", grade == inaccurate)
    end subroutine the_check_sees_wrong_answers

    subroutine a_malformed_problem_is_refused()
        type(linear_program) :: problem
        type(simplex_outcome) :: outcome

        call solve_linear_program(problem, options, outcome)
        call check("a problem that is not set", outcome%status == status_invalid_input)
        call make_small(problem, 1.0_dp, 1.0_dp)
        problem%matrix%index(2) = 3
        call solve_linear_program(problem, options, outcome)
        call check("a row index out of range", index(outcome%message(), "row index") > 0)
        call make_small(problem, 1.0_dp, 1.0_dp)
        problem%upper = [1]
        call solve_linear_program(problem, options, outcome)
        call check("a short vector", index(outcome%message(), "upper has 1") > 0)
    end subroutine a_malformed_problem_is_refused

end program test_simplex_parts
