!> Linear programming by the revised simplex method (Maros 2003): presolve, solve, postsolve and
!> check.
module thalweg_simplex
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_linear_optimality, only: accurate, assess, inaccurate
    use thalweg_linear_types, only: at_lower, at_upper, at_zero, in_basis, linear_program, &
        simplex_options, simplex_outcome
    use thalweg_linear_validation, only: validate_options, validate_problem
    use thalweg_postsolve, only: postsolve
    use thalweg_presolve, only: presolve
    use thalweg_presolve_journal, only: journal
    use thalweg_simplex_monitor, only: deadline_after
    use thalweg_simplex_phases, only: run_simplex
    use thalweg_status, only: status_infeasible, status_numerical_failure, status_optimal, &
        status_out_of_memory, status_running, status_unbounded
    use thalweg_text, only: text
    implicit none
    private
    public :: solve_linear_program

    ! A solution that fails the check is pursued with the working tolerances multiplied by these.
    real(dp), parameter :: stricter(*) = [1.0e-2_dp, 1.0e-4_dp]

contains

    !> x is left unallocated if the input is refused or a pair of bounds leaves no value.
    subroutine solve_linear_program(problem, options, outcome)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(out) :: outcome
        type(linear_program) :: tidied
        type(simplex_options) :: settled
        integer(int64) :: deadline

        deadline = deadline_after(options%time_limit)
        call validate_problem(problem, outcome)
        if (.not. outcome%running()) return
        associate (m => problem%matrix%rows, n => problem%matrix%columns)
            call validate_options(options, m, n, outcome)
            settled = options
            ! Far more than any problem needs: the default only ends a run that has gone wrong.
            if (options%max_iterations < 0) then
                settled%max_iterations = int(min(10000 + 200*(real(m, dp) + n), real(huge(0), dp)))
            end if
        end associate
        call check_crossing(problem%lower, problem%upper, "variable", outcome)
        call check_crossing(problem%row_lower, problem%row_upper, "row", outcome)
        if (outcome%running()) call copy_tidy(problem, tidied, outcome)
        if (outcome%running()) call solve_and_check(tidied, settled, deadline, outcome)
        if (outcome%status == status_out_of_memory .and. allocated(outcome%x)) then
            deallocate (outcome%x)
        end if
        if (outcome%status == status_unbounded) outcome%detail = "The problem is unbounded."
        if (outcome%status == status_infeasible .and. allocated(outcome%x)) then
            outcome%detail = "The problem is infeasible."
        end if
    end subroutine solve_linear_program

    subroutine solve_and_check(problem, options, deadline, outcome)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        integer(int64), intent(in) :: deadline
        type(simplex_outcome), intent(inout) :: outcome
        integer :: attempt, grade

        if (options%presolve .and. .not. (allocated(options%basis) .or. options%show_iterates .or. &
            allocated(options%row_scale) .or. allocated(options%column_scale))) then
            call solve_reduced(problem, options, deadline, outcome)
        end if
        if (outcome%running()) then
            call run_simplex(problem, options, deadline, 1.0_dp, outcome, options%basis)
        end if
        do attempt = 1, size(stricter) + 1
            if (outcome%status == status_out_of_memory) return
            call assess(problem, options, outcome, grade)
            if (all(outcome%status /= [status_optimal, status_unbounded])) return
            if (grade == accurate) return
            if (attempt > size(stricter)) exit
            call resume(problem, options, deadline, stricter(min(attempt, size(stricter))), outcome)
        end do
        if (grade == inaccurate) call outcome%revise(status_numerical_failure)
    end subroutine solve_and_check

    !> The outcome is left running if presolve is of no use. If the reduced problem has no solution,
    !> the simplex method confirms that on the problem as it was given.
    subroutine solve_reduced(problem, options, deadline, outcome)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        integer(int64), intent(in) :: deadline
        type(simplex_outcome), intent(inout) :: outcome
        type(linear_program) :: reduced
        type(simplex_outcome) :: partial
        type(journal) :: steps
        logical :: usable

        call presolve(problem, options, reduced, steps, usable, outcome)
        if (.not. outcome%running()) call stay_at_start(problem, outcome)
        if (.not. usable) return
        call run_simplex(reduced, options, deadline, 1.0_dp, partial)
        outcome%iterations = partial%iterations
        outcome%status = partial%status
        if (outcome%status == status_out_of_memory) return
        call postsolve(problem, steps, partial, outcome)
        if (any(outcome%status == [status_infeasible, status_unbounded, &
            status_numerical_failure])) then
            call resume(problem, options, deadline, 1.0_dp, outcome)
        end if
    end subroutine solve_reduced

    !> For a run that ends in presolve: the basis of the rows, with every variable on a bound.
    pure subroutine stay_at_start(problem, outcome)
        type(linear_program), intent(in) :: problem
        type(simplex_outcome), intent(inout) :: outcome
        integer :: n

        n = problem%matrix%columns
        call outcome%allocate_solution(problem%matrix%rows, n)
        if (.not. allocated(outcome%x)) return
        outcome%basis(:n) = merge(at_lower, merge(at_upper, at_zero, problem%upper < infinity), &
            problem%lower > -infinity)
        outcome%basis(n + 1:) = in_basis
        outcome%x(:) = merge(problem%lower, merge(problem%upper, 0.0_dp, &
            outcome%basis(:n) == at_upper), outcome%basis(:n) == at_lower)
        outcome%duals = 0
    end subroutine stay_at_start

    !> Go on from the outcome's basis.
    subroutine resume(problem, options, deadline, strictness, outcome)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        integer(int64), intent(in) :: deadline
        real(dp), intent(in) :: strictness
        type(simplex_outcome), intent(inout) :: outcome
        integer, allocatable :: basis(:)
        integer :: stat

        outcome%status = status_running
        allocate (basis, source=outcome%basis, stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) call run_simplex(problem, options, deadline, strictness, outcome, basis)
    end subroutine resume

    pure subroutine check_crossing(lower, upper, what, outcome)
        real(dp), intent(in) :: lower(:), upper(:)
        character(len=*), intent(in) :: what
        type(simplex_outcome), intent(inout) :: outcome
        integer :: k

        k = findloc(lower > upper .or. lower == infinity .or. upper == -infinity, .true., 1)
        if (k == 0) return
        call outcome%finish(status_infeasible, "The bounds are inconsistent: a "//what// &
            " has the lower bound "//trim(text(lower(k)))//" and the upper bound "// &
            trim(text(upper(k)))//".")
    end subroutine check_crossing

    subroutine copy_tidy(problem, copy, outcome)
        type(linear_program), intent(in) :: problem
        type(linear_program), intent(out) :: copy
        type(simplex_outcome), intent(inout) :: outcome
        integer :: stat

        associate (a => problem%matrix, entries => problem%matrix%nonzeros())
            call copy%matrix%create(a%rows, a%columns, entries, stat)
            if (stat == 0) call copy%allocate_vectors(stat)
            call outcome%check_allocation(stat)
            if (stat /= 0) return
            copy%matrix%start(:) = a%start(:a%columns + 1)
            copy%matrix%index(:) = a%index(:entries)
            copy%matrix%value(:) = a%value(:entries)
        end associate
        copy%cost(:) = problem%cost
        copy%lower(:) = problem%lower
        copy%upper(:) = problem%upper
        copy%row_lower(:) = problem%row_lower
        copy%row_upper(:) = problem%row_upper
        copy%constant = problem%constant
        copy%maximize = problem%maximize
        call copy%matrix%tidy(stat)
        call outcome%check_allocation(stat)
    end subroutine copy_tidy

end module thalweg_simplex
